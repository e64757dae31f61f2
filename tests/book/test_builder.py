"""The builder's workers, in spawned processes as on macOS and Windows."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor

import pytest
from nbformat.v4 import new_code_cell, new_notebook

from openmix.book import builder


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as spawned:
        yield spawned


def chapter(code):
    return new_notebook(cells=[new_code_cell(code)])


def printed(notebook):
    return notebook.cells[0].outputs[0].text.strip()


def test_a_chapter_runs_in_its_own_folder(pool, tmp_path):
    folder = tmp_path / "Rührer und Mischer"
    folder.mkdir()
    notebook = chapter("import pathlib; print(pathlib.Path.cwd().name)")
    assert printed(pool.submit(builder.run_chapter, folder / "a.md", notebook).result()) == folder.name


def test_a_failure_names_its_chapter_and_cause(pool, tmp_path):
    with pytest.raises(builder.NotebookError, match=r"(?s)broken\.md failed.*ZeroDivisionError"):
        pool.submit(builder.run_chapter, tmp_path / "broken.md", chapter("1 / 0")).result()


def test_a_temporary_folder_too_deep_for_a_socket_does_no_harm(tmp_path, monkeypatch):
    deep = tmp_path / ("scratch" * 15)
    deep.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    assert printed(builder.run_chapter(tmp_path / "a.md", chapter("print(6 * 7)"))) == "42"
