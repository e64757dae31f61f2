"""The benchmark's machinery, on jobs that take no time."""

import importlib

import numpy as np
import pandas as pd
import pytest

import openmix as om
from openmix.transfer.domains import layout_of
from tests.benchmarks import SECTIONS, boxes, formula, measuring, methods, peers, report, sizes
from tests.benchmarks.section import Result, Settings, at_least, at_most

SETTINGS = Settings(repeats=1, share=0.001, every=100, largest=16, gigabytes=0.1)


@pytest.mark.parametrize("name", SECTIONS)
def test_a_section_says_what_it_measures(name):
    assert importlib.import_module(f"tests.benchmarks.{name}").measure.__doc__


def test_sections_are_picked_by_name():
    assert report.chosen("all") == SECTIONS
    assert report.chosen("sizes, methods") == report.chosen(["sizes", "methods"]) == ["sizes", "methods"]
    with pytest.raises(ValueError, match="Did you mean 'sizes'"):
        report.chosen("methods,size")


def test_the_report_shows_missed_targets_and_sections_that_could_not_run(monkeypatch, tmp_path):
    def lacking(settings):
        raise ImportError("JAX is absent.")

    targets = [at_least(2, "fast", 3), at_most(2, "small", 3), at_least(2, "unknown", np.nan)]
    monkeypatch.setattr(formula, "measure", lambda settings: Result({"A table": pd.DataFrame([7])}, targets))
    monkeypatch.setattr(peers, "measure", lacking)

    text = report.run("peers,formula", SETTINGS, tmp_path)
    assert text == (tmp_path / "report.txt").read_text("utf-8")
    assert "NOT RUN" in text and "JAX is absent." in text and "A table" in text
    assert [line.split()[-1] for line in text.splitlines()[-3:]] == ["True", "False", "False"]


def test_a_new_process_does_not_count_its_parents_memory():
    ballast = np.ones(100_000_000)
    figures = measuring.in_new_process(sizes.one_size, 8, 4, 1)
    assert figures["boxes"] == 24 * 8
    assert 50 < figures[sizes.PEAK] < ballast.nbytes / 1e6 < measuring.peak_megabytes()


def test_the_reference_rows_agree_with_the_area_method():
    mixer = om.double_gyre()
    grid = layout_of(mixer, 1 / 16).grid
    chosen = boxes.some_boxes(grid, 10)
    difference = (
        methods.reference_rows(mixer, grid, chosen, 4000) - om.ulam(mixer, 1 / 16, method="area").matrix[chosen]
    )
    assert abs(difference).sum() / len(chosen) < 0.03
