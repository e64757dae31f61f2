"""tasks.py and the pins. Nothing is installed: the commands are recorded in place of being run."""

import runpy
import shutil
import sys
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


@pytest.fixture(scope="module")
def pins(root):
    return runpy.run_path(str(root / ".ci" / "pins.py"))


@pytest.fixture
def tasks(pins, root, tmp_path, monkeypatch):
    """tasks.py on Linux, in an empty checkout. A command fails if it holds a word in `tasks.failing`."""
    module = pins["tasks"]

    def record(*command, **_):
        module.commands.append([str(word) for word in command])
        module.VENV.mkdir(exist_ok=True)
        return int(any(word in module.failing for word in command))

    shutil.copy(root / "pyproject.toml", tmp_path)
    replacements = {"ROOT": tmp_path, "VENV": tmp_path / ".venv", "PYTHON": tmp_path / ".venv" / "python"}
    replacements |= {"status_of": record, "commands": [], "failing": [], "path_obstacle": lambda: None}
    for name, value in replacements.items():
        monkeypatch.setattr(module, name, value, raising=False)
    return module


def installs(tasks):
    return [command for command in tasks.commands if "install" in command]


@pytest.mark.parametrize(
    ("system", "machine", "version", "advice"),
    [
        ("linux", "x86_64", (3, 9, 6), "3.11 to 3.15"),
        ("linux", "aarch64", (3, 16, 0), "3.11 to 3.15"),
        ("darwin", "x86_64", (3, 14, 0), "Intel Mac.*3.11 to 3.13"),
    ],
)
def test_a_python_without_wheels_is_refused_before_anything_runs(tasks, monkeypatch, system, machine, version, advice):
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match=advice):
        patch.setattr(tasks.platform, "machine", lambda: machine)
        patch.setattr(sys, "platform", system)
        patch.setattr(sys, "version_info", version)
        tasks.draft([])
    assert tasks.commands == []


def test_an_extra_is_installed_once_and_again_after_a_change(tasks):
    tasks.install("book")
    tasks.PYTHON.touch()
    tasks.install("book")
    assert len(installs(tasks)) == 1
    assert {"--constraint", "--only-binary", ".[book]"} <= set(installs(tasks)[0])

    (tasks.ROOT / "pyproject.toml").write_text("# changed", "utf-8")
    tasks.install("book")
    assert len(installs(tasks)) == 2


def test_a_new_environment_forgets_what_the_old_one_had(tasks):
    tasks.install("book")  # its Python never appears, as when that was uninstalled
    tasks.install("book")
    assert len(installs(tasks)) == 2


def test_where_the_pins_fail_the_ranges_serve_and_the_user_is_told(tasks, capsys):
    tasks.failing.append("--constraint")
    tasks.install("book")
    assert ["--constraint" in command for command in installs(tasks)] == [True, False]
    assert "other versions than the tested ones" in capsys.readouterr().out


def test_a_failed_installation_stops_the_task_and_leaves_no_stamp(tasks):
    tasks.failing.append("install")
    with pytest.raises(SystemExit, match="installation failed"):
        tasks.book([])
    assert not (tasks.VENV / ".book").exists()


@given(data=st.data())
def test_merged_pins_give_each_target_its_own_versions_back(pins, data):
    versions = st.sampled_from([{}, {"numba": "1.0"}, {"numba": "2.0"}])
    by_python = data.draw(st.fixed_dictionaries({target.minor: versions for target in pins["TARGETS"]}))
    exceptions = data.draw(st.dictionaries(st.sampled_from(pins["TARGETS"]), versions))
    resolutions = {target: by_python[target.minor] for target in pins["TARGETS"]} | exceptions

    text = pins["merged"](resolutions)
    assert {target: pins["pinned"](text, target) for target in resolutions} == resolutions


def test_every_dependency_is_pinned_within_its_range(pins, root):
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [name for name in project["optional-dependencies"] if name != "bench"]
    lines = project["dependencies"] + [line for name in extras for line in project["optional-dependencies"][name]]

    text = (root / "requirements.txt").read_text("utf-8") + (root / ".ci" / "requirements-test.txt").read_text("utf-8")
    pinned = pins["pinned"](text, pins["TARGETS"][0])
    for requirement in map(Requirement, lines):
        version = pinned.get(canonicalize_name(requirement.name))
        assert version and version in requirement.specifier, f"{requirement}: run python tasks.py pins"
    assert "numbacs" not in pinned
