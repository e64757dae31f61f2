"""The table that sets each checkable statement of the paper against what this build computes."""

from typing import TYPE_CHECKING

import pandas as pd

from .setting import DRAFT
from .statements import Row, all_rows

if TYPE_CHECKING:
    from pandas.io.formats.style import Styler

_FAILED = "NOT reproduced"


def judged(rows: list[Row], draft: bool) -> pd.DataFrame:
    """The rows with their verdicts. Unless this is a draft, a statement that no longer reproduces is an error."""
    shown = pd.DataFrame(rows).drop(columns=["holds", "expected"])
    if draft:
        return shown.assign(verdict="no verdict (draft)")

    broken = [f"{row.statement} ({row.ours})" for row in rows if row.expected and not row.holds]
    if broken:
        raise AssertionError("No longer reproduced: " + "; ".join(broken))
    return shown.assign(verdict=["reproduced" if row.holds else _FAILED for row in rows])


def table() -> "Styler":
    """The scorecard as the page shows it, with the failures in bold."""
    style = judged(all_rows(), DRAFT).style
    style = style.hide().format(escape="html").set_table_attributes('class="scorecard"')
    return style.map(lambda verdict: "font-weight: bold" if verdict == _FAILED else "", subset="verdict")
