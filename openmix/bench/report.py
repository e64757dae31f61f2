"""The benchmark's tables, and its targets beside what was measured."""

import platform
from pathlib import Path
from typing import Any

import numba
import pandas as pd

from ..core.files import atomic
from ..kernel.lanes import processor, register


class Report:
    """Collects tables, and writes them to `report.txt` in a folder."""

    def __init__(self, output: str) -> None:
        self.path, self.tables = Path(output) / "report.txt", dict[str, Any]()

    def add(self, title: str, table: Any) -> Any:
        self.tables[title] = table if isinstance(table, pd.DataFrame) else pd.Series(table).to_frame("value")
        machine = f"{processor()[1]}, {register()[0]}-bit vectors, {numba.get_num_threads()} threads"
        parts = [f"{machine}; Python {platform.python_version()}, Numba {numba.__version__}"]
        parts += [f"{name}\n{t.to_string(float_format='{:.3g}'.format)}" for name, t in self.tables.items()]
        with atomic(self.path) as scratch:
            scratch.write_text("\n\n".join(parts) + "\n")
        return self.tables[title]

    def targets(self) -> Any:
        t, rows = self.tables, []
        for name in ("double_gyre", "lid_driven_cavity"):
            rows += [
                (f"{name}: against the fastest peer", t[name]["times ours"].iloc[1:].min(), ">=", 30),
                (f"{name}: against NumPy", t[name]["times ours"]["NumPy"], ">=", 100),
                (f"{name}: two threads against one", t["variants"][name].iloc[0], ">=", 1.8),
                (f"{name}: single precision against double", t["variants"][name].iloc[1], ">=", 2),
            ]
        area, paper = (t["methods"].loc[f"{method}, samples=100"] for method in ("area", "sampling"))
        accurate = t["gridded"].iloc[:-1].query(f"error <= {t['gridded'].error.iloc[-1]}")
        rows += [
            ("solve over matrix, worst point", t["solves"].worst.max(), "<=", 1),
            *((f"ten times the boxes: {name}", ratio, "<=", 12) for name, ratio in t["sizes"].iloc[-1, 1:5].items()),
            ("default settings: peak MB", t["sizes"].iloc[0, -1], "<=", 500),
            ("largest grid: peak MB", t["sizes"].iloc[-2, -1], "<=", 8000),
            ("seconds to compile a new formula", t["start-up"].value.iloc[0], "<=", 5),
            ("seconds to start, warm cache", t["start-up"].value.iloc[1], "<=", 1.5),
            ("area over sampling: row error", area["row error"] / paper["row error"], "<=", 0.1),
            ("area over sampling: time", area.seconds / paper.seconds, "<=", 1),
            ("typed formula over built-in: time", t["formula"].value.iloc[0], "<=", 1.2),
            ("gridded: against NumbaCS, at no larger error", accurate["times faster"].max(), ">=", 3),
        ]
        table = {k: (v, f"{sign} {goal}", v >= goal if sign == ">=" else v <= goal) for k, v, sign, goal in rows}
        return self.add("targets", pd.DataFrame.from_dict(table, "index", columns=["measured", "target", "met"]))
