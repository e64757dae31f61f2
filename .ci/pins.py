"""Pin the environment for every supported system and Python, from wheels alone: `python tasks.py pins`.

Each target is resolved on its own, since the newest version of a library often lacks a wheel for some.
Markers then merge the results into one file. A version that is pinned already is kept while it fits.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

sys.path.insert(0, str(Path(__file__).parents[1]))
import tasks

Pins = dict[str, str]
"""The version of each package."""

READING_FILE, TESTING_FILE = tasks.PIN_FILES
READING_EXTRAS = [*tasks.BOOK_EXTRAS, "lab", "dask"]

READING_HEAD = f"""\
# The environment for reading and rerunning the book. In the checkout: pip install -r requirements.txt
# Written by `python tasks.py pins`, from the ranges in pyproject.toml.
--only-binary :all:
-e .[{",".join(READING_EXTRAS)}]

"""
TESTING_HEAD = """\
# What the tests and the lint need beyond requirements.txt. Written by `python tasks.py pins`.
"""


@dataclass(frozen=True)
class System:
    triple: str  # its name in uv
    platform: str  # sys.platform
    machine: str  # platform.machine()
    newest: tuple[int, int] = tasks.NEWEST


SYSTEMS = [
    System("x86_64-manylinux_2_28", "linux", "x86_64"),
    System("aarch64-manylinux_2_28", "linux", "aarch64"),
    System("aarch64-apple-darwin", "darwin", "arm64"),
    System("x86_64-apple-darwin", "darwin", "x86_64", tasks.NEWEST_ON_INTEL_MAC),
    System("x86_64-pc-windows-msvc", "win32", "AMD64"),
]
OLDEST_MACOS = "14.0"
OLDEST_PYTHON = "3.11.2"  # Debian 12's


@dataclass(frozen=True)
class Target:
    system: System
    minor: int  # of Python 3

    @property
    def python(self) -> str:
        return OLDEST_PYTHON if self.minor == tasks.OLDEST[1] else f"3.{self.minor}.0"

    def __str__(self) -> str:
        return f"{self.system.triple}, Python {self.python}"


TARGETS = [Target(system, minor) for system in SYSTEMS for minor in range(tasks.OLDEST[1], system.newest[1] + 1)]


def pinned(text: str, target: Target) -> Pins:
    """The pins in the text of a requirements file that apply to a target."""
    environment = {
        "sys_platform": target.system.platform,
        "platform_machine": target.system.machine,
        "python_version": f"3.{target.minor}",
    }
    pins = {}
    for line in text.splitlines():
        if not line or line.startswith(("#", "-")):
            continue
        requirement = Requirement(line)
        if requirement.marker is None or requirement.marker.evaluate(environment):
            (specifier,) = requirement.specifier
            pins[str(canonicalize_name(requirement.name))] = specifier.version
    return pins


def resolve(target: Target, inputs: list[str], preferred: Pins) -> Pins:
    """Versions with wheels for the target that satisfy uv's inputs."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "pins.txt")  # uv keeps the versions that it finds in its output file
        output.write_text("".join(f"{name}=={version}\n" for name, version in preferred.items()), "utf-8")

        command = [sys.executable, "-m", "uv", "pip", "compile", *inputs, "--output-file", str(output)]
        command += ["--python-platform", target.system.triple, "--python-version", target.python]
        command += ["--python", sys.executable, "--only-binary", ":all:", "--prerelease", "disallow"]
        command += ["--no-annotate", "--no-header", "--no-emit-package", "openmix", "--quiet"]
        environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
        if subprocess.run(command, cwd=tasks.ROOT, env=environment).returncode != 0:
            sys.exit(f"No set of wheels fits {target}.")
        return pinned(output.read_text("utf-8"), target)


def project(extras: list[str]) -> list[str]:
    return ["pyproject.toml", *(f"--extra={extra}" for extra in extras)]


def python_conditions(minors: set[int], newest: int) -> list[str]:
    """Conditions that hold together for just these Pythons, of those up to the newest."""
    first = min(minors)
    last = max(minors)

    conditions = [f"python_version != '3.{minor}'" for minor in range(first, last) if minor not in minors]
    if first > tasks.OLDEST[1]:
        conditions.append(f"python_version >= '3.{first}'")
    if last < newest:
        conditions.append(f"python_version < '3.{last + 1}'")
    return conditions


def marker(targets: set[Target]) -> str:
    """An environment marker that holds for these targets and no other of ours. It is empty for all of them."""
    minors = {target.minor for target in targets}
    if targets == {target for target in TARGETS if target.minor in minors}:
        return " and ".join(python_conditions(minors, tasks.NEWEST[1]))

    alternatives = []
    for platform in dict.fromkeys(system.platform for system in SYSTEMS):
        on_platform = {target for target in targets if target.system.platform == platform}
        alternatives += platform_alternatives(platform, on_platform)
    return " or ".join(" and ".join(conditions) for conditions in alternatives)


def platform_alternatives(platform: str, targets: set[Target]) -> list[list[str]]:
    """Lists of conditions, of which one holds for each of these targets. The processor is named only if it matters."""
    if not targets:
        return []

    is_platform = f"sys_platform == '{platform}'"
    minors = {target.minor for target in targets}
    if targets == {target for target in TARGETS if target.system.platform == platform and target.minor in minors}:
        return [[is_platform, *python_conditions(minors, tasks.NEWEST[1])]]

    alternatives = []
    for system in SYSTEMS:
        minors = {target.minor for target in targets if target.system == system}
        if minors:
            is_machine = f"platform_machine == '{system.machine}'"
            alternatives.append([is_platform, is_machine, *python_conditions(minors, system.newest[1])])
    return alternatives


def merged(resolutions: dict[Target, Pins]) -> str:
    """One line for each version of each package, with the marker of the targets that use it."""
    users = defaultdict(set)
    for target, pins in resolutions.items():
        for name, version in pins.items():
            users[name, Version(version)].add(target)

    lines = []
    for name, version in sorted(users):
        condition = marker(users[name, version])
        lines.append(f"{name}=={version} ; {condition}\n" if condition else f"{name}=={version}\n")
    return "".join(lines)


def current_text() -> str:
    return "".join(path.read_text("utf-8") for path in tasks.PIN_FILES)


def for_each_target(work: Callable[[Target], Pins]) -> dict[Target, Pins]:
    """Several at once, since a resolution mostly waits for the network."""
    with ThreadPoolExecutor(6) as pool:
        return dict(zip(TARGETS, pool.map(work, TARGETS), strict=True))


def write(upgrade: bool) -> None:
    before = "" if upgrade else "".join(path.read_text("utf-8") for path in tasks.PIN_FILES)
    with_tests = project([*READING_EXTRAS, "test"])

    # A new package gets the first target's version everywhere that it can.
    common = resolve(TARGETS[0], with_tests, pinned(before, TARGETS[0]))
    everything = for_each_target(lambda target: resolve(target, with_tests, common | pinned(before, target)))
    needed_to_read = for_each_target(lambda target: resolve(target, project(READING_EXTRAS), everything[target]))

    reading = {}
    testing = {}
    for target, pins in everything.items():
        reading[target] = {name: pins[name] for name in needed_to_read[target]}
        testing[target] = {name: pins[name] for name in pins if name not in needed_to_read[target]}

    READING_FILE.write_text(READING_HEAD + merged(reading), "utf-8", newline="\n")
    TESTING_FILE.write_text(TESTING_HEAD + merged(testing), "utf-8", newline="\n")


def check() -> None:
    """Resolve the files as they stand. They must have wheels for every target, and leave nothing unpinned."""
    text = "".join(path.read_text("utf-8") for path in tasks.PIN_FILES)
    inputs = [*map(str, tasks.PIN_FILES), *project(["test"])]

    for target, resolved in for_each_target(lambda target: resolve(target, inputs, {})).items():
        unpinned = sorted(resolved.keys() - pinned(text, target).keys())
        if unpinned:
            sys.exit(f"{target} needs {', '.join(unpinned)}, which no pin covers. Run: python tasks.py pins")
        print(f"{target}: {len(resolved)} wheels")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--upgrade", action="store_true", help="take the newest versions that fit")
    parser.add_argument("--check", action="store_true", help="verify the pins, and change nothing")
    options = parser.parse_args()

    if not options.check:
        write(options.upgrade)
    check()
