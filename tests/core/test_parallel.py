import importlib.util
import inspect
import os
import sys
import threading

import numba
import pytest

from openmix.core import parallel

SOURCE = """
from openmix.core.parallel import jit

@jit
def scaled(value, factor=2):
    return value * factor
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a compiled function as a new process would find it: with nothing but the files on disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "scaling.py"
    path.write_text(SOURCE, "utf-8")
    os.utime(path, (10**9, 10**9))  # a file that was edited while the process ran is not cached

    def load():
        spec = importlib.util.spec_from_file_location("scaling", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "scaling", module)
        spec.loader.exec_module(module)
        return module.scaled

    return load


def came_from_disk(function):
    assert function(1.5) == 3
    return sum(function.stats.cache_hits.values()) == 1


def test_a_compiled_function_keeps_its_signature_and_is_cached(fresh):
    assert str(inspect.signature(fresh())) == "(value, factor=2)"
    assert not came_from_disk(fresh())
    assert came_from_disk(fresh())


def test_a_file_cut_anywhere_is_compiled_anew_and_replaced(fresh, tmp_path):
    fresh()(1.5)
    (path,) = tmp_path.rglob("*.openmix")

    for share in (0, 0.01, 0.1, 0.5, 0.999):
        whole = path.read_bytes()
        path.write_bytes(whole[: int(share * len(whole))])
        assert not came_from_disk(fresh())
        assert came_from_disk(fresh())


def test_changed_machine_code_is_never_run(fresh, tmp_path):
    fresh()(1.5)
    (path,) = tmp_path.rglob("*.openmix")

    for share in (0.05, 0.2, 0.6):
        content = bytearray(path.read_bytes())
        content[int(share * len(content))] ^= 0xFF
        path.write_bytes(content)
        assert not came_from_disk(fresh())


def test_the_code_for_another_signature_is_never_run(fresh, tmp_path):
    function = fresh()
    function(1.5)
    (for_floats,) = tmp_path.rglob("*.openmix")
    function(1)
    (for_integers,) = set(tmp_path.rglob("*.openmix")) - {for_floats}
    for_floats.write_bytes(for_integers.read_bytes())
    assert not came_from_disk(fresh())


def test_a_cache_that_cannot_be_written_only_costs_time(fresh, tmp_path):
    fresh()(1.5)
    (entry,) = tmp_path.rglob("*.openmix")
    entry.unlink()
    entry.mkdir()
    assert not came_from_disk(fresh())


def test_the_users_own_functions_keep_numbas_cache(fresh, tmp_path):
    ours = fresh()
    assert ours(1.5) == 3
    assert not list(tmp_path.rglob("*.nbi"))

    assert numba.njit(cache=True)(ours.py_func)(1.5) == 3
    assert len(list((tmp_path / "cache").rglob("*.nbi"))) == 1


def test_a_function_without_a_source_file_compiles():
    namespace = {}
    exec(SOURCE, namespace)
    assert namespace["scaled"](4, 3) == 12


def test_results_come_in_order_though_tasks_finish_out_of_it(monkeypatch):
    monkeypatch.setattr(parallel, "threads", lambda: 2)
    second_is_done = threading.Event()

    def work(task):
        if task == 0:
            assert second_is_done.wait(30)
        second_is_done.set()
        return -task

    assert list(parallel.each(work, range(50), "Negating")) == [-task for task in range(50)]


def test_a_failure_stops_the_tasks_that_wait(monkeypatch):
    monkeypatch.setattr(parallel, "threads", lambda: 2)
    started = []

    def work(task):
        started.append(task)
        return 1 / task

    with pytest.raises(ZeroDivisionError):
        list(parallel.each(work, range(1000), "Dividing"))
    assert len(started) < 100


@pytest.mark.parametrize(
    ("count", "most", "fewest", "sizes"),
    [(0, 10, 1, []), (1, 10, 1, [1]), (10, 10, 1, [5, 5]), (10, 10, 6, [10]), (21, 10, 1, [5, 5, 5, 6])],
)
def test_two_threads_get_equal_shares(monkeypatch, count, most, fewest, sizes):
    monkeypatch.setattr(parallel, "threads", lambda: 2)
    shares = [list(range(count))[share] for share in parallel.even_shares(count, most, fewest)]
    assert [len(share) for share in shares] == sizes
    assert [item for share in shares for item in share] == list(range(count))
