"""The builder's workers, in spawned processes as on macOS and Windows."""

import multiprocessing
import runpy
import sys
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from openmix.book import builder, runs, schedule, sweeps


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as spawned:
        yield spawned


def chapter(code):
    return new_notebook(cells=[new_code_cell(code)])


def printed(finished):
    (run,) = finished
    _, notebook = run.chapter
    return notebook.cells[0].outputs[0].text.strip()


def test_a_chapter_runs_in_its_own_folder(pool, tmp_path):
    folder = tmp_path / "Rührer und Mischer"
    folder.mkdir()
    notebook = chapter("import pathlib; print(pathlib.Path.cwd().name)")
    assert printed(pool.submit(runs.run_chapter, folder / "a.md", notebook).result()) == folder.name


@pytest.mark.parametrize(("code", "cause"), [("1 / 0", "ZeroDivisionError"), ("import os; os._exit(1)", "was killed")])
def test_a_failure_names_its_chapter_and_cause(code, cause, pool, tmp_path):
    (run,) = pool.submit(runs.run_chapter, tmp_path / "broken.md", chapter(code)).result()
    assert "broken.md failed" in run.failure and cause in run.failure
    assert run.chapter is None


def test_every_figure_is_shown_though_pyplot_no_longer_draws_it_first(pool, tmp_path):
    plot = "import matplotlib.pyplot as plt; draws = []; plt.figure().canvas.draw_idle = lambda: draws.append(1); "
    cells = [plot + "plt.plot([0, 1]);", plot + "plt.plot([1, 0]);", "print(draws)"]
    notebook = new_notebook(cells=[new_code_cell(code) for code in cells])
    (run,) = pool.submit(runs.run_chapter, tmp_path / "a.md", notebook).result()

    first, second, count = (cell.outputs[-1] for cell in run.chapter[1].cells)
    assert first.data["image/png"] != second.data["image/png"]
    assert count.text.strip() == "[]"


def test_a_temporary_folder_too_deep_for_a_socket_does_no_harm(tmp_path, monkeypatch):
    deep = tmp_path / ("scratch" * 15)
    deep.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    assert printed(runs.run_chapter(tmp_path / "a.md", chapter("print(6 * 7)"))) == "42"


def test_sweeps_share_a_kernel_and_each_runs_once(pool, tmp_path):
    defaults = new_code_cell("output = divisor = None", metadata={"tags": ["parameters"]})
    work = new_code_cell("import os; open(output + '/ran', 'a').write(f'{os.getpid()} '); 1 / divisor")
    kernel = {"name": "python3", "display_name": "Python", "language": "python"}
    nbformat.write(new_notebook(cells=[defaults, work], metadata={"kernelspec": kernel}), tmp_path / "sweep.ipynb")

    divisors = {"a": 1, "b": 0, "c": 2}
    due = {f"digest {name}": {"output": str(tmp_path / name), "divisor": value} for name, value in divisors.items()}
    first, second, third = pool.submit(runs.run_sweeps, tmp_path / "sweep.ipynb", due, tmp_path).result()
    assert pool.submit(runs.run_sweeps, tmp_path / "sweep.ipynb", due, tmp_path).result() == []

    processes = [number for name in divisors for number in (tmp_path / name / "ran").read_text().split()]
    assert len(processes) == 3 and len(set(processes)) == 1
    assert "division by zero" in second.failure and first.failure is third.failure is None
    assert first.name == "sweep a" and first.seconds > 0
    assert [path.read_text() for path in sorted(tmp_path.glob("*/.stamp"))] == ["digest a", "digest c"]


def test_a_killed_sweep_is_a_failure_with_a_cause(pool, tmp_path):
    cells = [new_code_cell("output = None", metadata={"tags": ["parameters"]}), new_code_cell("import os; os._exit(1)")]
    kernel = {"name": "python3", "display_name": "Python", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), tmp_path / "sweep.ipynb")

    due = {"digest": {"output": str(tmp_path / "a")}}
    (run,) = pool.submit(runs.run_sweeps, tmp_path / "sweep.ipynb", due, tmp_path).result()
    assert "was killed" in run.failure
    assert not list(tmp_path.glob("*/.stamp"))


def order(workers, take_sweeps, chapters):
    with ThreadPoolExecutor(workers) as threads:
        return [run.name for run in schedule.finished(threads, workers, take_sweeps, chapters)]


def named(name, needs_sweeps=False):
    return schedule.Chapter(lambda: [runs.Run(name, 0)], needs_sweeps)


def test_chapters_run_beside_the_sweeps_unless_they_need_them():
    """The first sweep lasts until a second worker has run out of chapters and joined in."""
    joined = threading.Event()
    left = ["first", "second"]

    def take_sweeps():
        name = left.pop(0)
        if name == "second":
            joined.set()
        assert joined.wait(30)
        return [runs.Run(name, 0)]

    names = order(2, take_sweeps, [named("reader", needs_sweeps=True), named("a"), named("b")])
    assert names[:2] == ["a", "b"] and set(names[2:4]) == {"first", "second"} and names[4:] == ["reader"]


def test_a_failed_sweep_holds_back_only_the_chapters_that_need_it():
    chapters = [named("reader", needs_sweeps=True), named("a")]
    assert order(1, lambda: [runs.Run("sweep", 0, "It failed.")], chapters) == ["sweep", "a"]
    assert order(1, lambda: [runs.Run("sweep", 0)], chapters) == ["sweep", "reader", "a"]
    assert order(2, None, []) == []


@pytest.mark.parametrize("library", ["jupyter_book", "jupyter_cache", "nbformat", "papermill"])
def test_without_its_extra_the_command_says_how_to_install_it(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    for module in (builder, runs):
        monkeypatch.delitem(sys.modules, module.__name__)

    with pytest.raises(SystemExit, match=rf'{library}.*pip install "\.\[book\]"'):
        runpy.run_module("openmix.book", run_name="__main__")


def test_a_change_in_the_code_makes_the_books_points_and_chapters_due(tmp_path, monkeypatch):
    def build(folder, code):
        """The digests of the due sweeps, the tag of their points, and the chapters' stamp, with this edit."""
        package = tmp_path / f"package{len(list(tmp_path.iterdir()))}"
        for name in ("transfer", "plot"):
            (package / name).mkdir(parents=True)
            (package / name / "module.py").write_text(code if name == folder else "")
        monkeypatch.setattr(sweeps, "PACKAGE", package)

        due = builder._due_sweeps(sweeps.root() / "notebooks" / "sweep.ipynb")
        builder._chapter_cache(package / "cache")
        return set(due), {given["tag"] for given in due.values()}, (package / "cache" / ".stamp").read_text()

    digests, tags, stamp = build("transfer", "")
    assert digests and build("transfer", "") == (digests, tags, stamp)

    new_digests, new_tags, new_stamp = build("transfer", "factor = 2")
    assert new_digests.isdisjoint(digests) and new_tags != tags and new_stamp != stamp

    *sweeps_after_drawing, stamp_after_drawing = build("plot", "colour = 2")
    assert sweeps_after_drawing == [digests, tags] and stamp_after_drawing != stamp
