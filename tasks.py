"""Build, test and open openmix, in the same way on Linux, macOS and Windows.

Each task creates .venv in this folder, and installs what it needs there.
"""

# This file uses the standard library alone. It also has to start on a Python too old for openmix, to say so.
from __future__ import annotations

import argparse
import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")
PIN_FILES = [ROOT / "requirements.txt", ROOT / ".ci" / "requirements-test.txt"]

# The Pythons for which Numba has wheels. It makes no more for Intel Macs.
OLDEST = (3, 11)
NEWEST = (3, 15)
NEWEST_ON_INTEL_MAC = (3, 13)

# Unless told otherwise, Windows allows a path 259 characters. The deepest file that we install takes this many.
DEEPEST_INSTALLED_PATH = 160

BOOK_EXTRAS = ["book", "formats", "mesh"]  # of pyproject.toml: what the chapters need
SMOKE_TESTS = [  # between them, they call every library that the package uses
    "tests/test_docstrings.py",
    "tests/io/test_readers.py",
    "tests/io/test_coordinates.py",
    "tests/io/test_time_axis.py",
    "tests/kernel/test_functions.py",
    "tests/markov/test_storage.py",
    "tests/mesh/readers/test_readers.py",
    "tests/notebook/test_explore.py",
    "tests/studies/test_sweep.py",
]
CHAPTER_COLUMNS = 79  # longer lines would wrap in the page
MOST_TEST_WORKERS = 4  # each holds its own chains in memory


def book(options: list[str]) -> None:
    """compute everything, and write the book to _build/html"""
    install(*BOOK_EXTRAS)
    python("-m", "openmix.book")


def draft(options: list[str]) -> None:
    """the same on coarse grids, in _build/draft/_build/html"""
    install(*BOOK_EXTRAS)
    python("-m", "openmix.book", OPENMIX_DRAFT="1")


def test(options: list[str]) -> None:
    """build the draft and run all tests, on all cores; or, given options for pytest, run just that"""
    install(*BOOK_EXTRAS, "dask", "test")
    if options:
        python("-m", "pytest", *options)
        return

    draft([])
    python("-m", "pytest", "--numprocesses", "logical", "--maxprocesses", str(MOST_TEST_WORKERS), "--dist", "loadgroup")


def lowest(options: list[str]) -> None:
    """run a smoke test, or pytest with the given options, at the lowest versions that pyproject.toml allows"""
    install_uv()

    # The lowest versions have wheels only for the oldest Python, which uv fetches if it is not installed.
    folder = ROOT / "_build" / "lowest"
    python("-m", "uv", "venv", "--quiet", "--clear", "--python", dotted(OLDEST), folder)
    lowest_python = folder / SCRIPTS.name / PYTHON.name

    pip_install = ["-m", "uv", "pip", "install", "--python", str(lowest_python), "--only-binary", ":all:"]
    extras = [f"--extra={extra}" for extra in (*BOOK_EXTRAS, "dask")]
    python(*pip_install, "--resolution", "lowest-direct", "--requirements", "pyproject.toml", *extras)
    python(*pip_install, "--quiet", "pytest", "hypothesis")

    if status_of(lowest_python, "-m", "pytest", *(options or SMOKE_TESTS)) != 0:
        sys.exit("The tests fail at the lowest versions, which are listed above. Raise a bound in pyproject.toml.")


def lint(options: list[str]) -> None:
    """check style, types and the order of the package's folders"""
    install(*BOOK_EXTRAS, "dask", "test")

    folder = ROOT / "_build" / "lint"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    chapters = [path for path in sorted(ROOT.glob("book/*.md")) if "{code-cell}" in path.read_text("utf-8")]
    copies = [Path(shutil.copy(chapter, folder)) for chapter in chapters]
    python("-m", "jupytext", "--quiet", "--to", "ipynb", *copies)

    # In a notebook, an import may come late, a bare name shows a value, and a semicolon hides one.
    notebooks = [copy.with_suffix(".ipynb") for copy in copies]
    notebook_rules = ["--line-length", str(CHAPTER_COLUMNS), "--ignore", "E402,E703,B018"]
    commands = {
        "ruff": ["ruff", "check", "."],
        "ruff without noqa": ["ruff", "check", "--ignore-noqa", "--select", "SLF001,ANN401", "openmix"],
        "ruff on encodings": ["ruff", "check", "--preview", "--select", "PLW1514", "."],
        "ruff on chapters": ["ruff", "check", *notebook_rules, *notebooks],
        "ruff format": ["ruff", "format", "--check", "."],
        "import-linter": ["lint-imports"],
        "mypy": ["mypy"],
    }
    failed = [name for name, (tool, *arguments) in commands.items() if status_of(SCRIPTS / tool, *arguments) != 0]
    if failed:
        sys.exit(f"These checks failed: {', '.join(failed)}.")


def lab(options: list[str]) -> None:
    """open the chapters as notebooks in JupyterLab, which takes any options"""
    install(*BOOK_EXTRAS, "lab")

    viewers = {"markdown": "Jupytext Notebook", "myst": "Jupytext Notebook"}
    settings = {"@jupyterlab/docmanager-extension:plugin": {"defaultViewers": viewers}}
    overrides = VENV / "share" / "jupyter" / "lab" / "settings" / "overrides.json"
    overrides.parent.mkdir(parents=True, exist_ok=True)
    overrides.write_text(json.dumps(settings), "utf-8")

    python("-m", "jupyterlab", "--allow-root", f"--ServerApp.root_dir={ROOT}", *options, ROOT / "book" / "index.md")


def bench(options: list[str]) -> None:
    """measure speed and memory; options go to papermill, as in: bench -p sections methods,sizes"""
    install(*BOOK_EXTRAS)
    if shutil.which("gfortran"):
        install("bench", wheels_only=False)
    else:
        print("Without gfortran, NumbaCS cannot be installed. The sections against the peers will not run.")

    notebook = ROOT / "results" / "benchmark.ipynb"
    notebook.parent.mkdir(exist_ok=True)
    python("-m", "papermill", "notebooks/benchmark.ipynb", notebook, *options, OPENMIX_PROGRESS="off")

    last_cell = json.loads(notebook.read_text("utf-8"))["cells"][-1]
    for output in last_cell["outputs"]:
        print("".join(output.get("text", [])), end="")


def rerun(options: list[str]) -> None:
    """execute the draft's downloaded chapters, or those named, in an empty folder with the package from its wheel"""
    draft([])
    downloads = ROOT / "_build" / "draft" / "_build" / "html" / "_sources" / "book"
    with tempfile.TemporaryDirectory() as scratch:
        packages, folder = Path(scratch, "packages"), Path(scratch, "empty")
        folder.mkdir()
        python("-m", "pip", "install", "--quiet", "--no-deps", "--target", packages, ".")
        for chapter in sorted(downloads.glob("*.ipynb")):
            if chapter.stem in options or not options:
                arguments = [chapter, folder / chapter.name, "--cwd", folder]
                python("-m", "papermill", *arguments, PYTHONPATH=str(packages), OPENMIX_DRAFT="1")


def pins(options: list[str]) -> None:
    """write requirements.txt from pyproject.toml; --upgrade takes the newest versions, --check only verifies"""
    install_uv()
    python(ROOT / ".ci" / "pins.py", *options)


def clean(options: list[str]) -> None:
    """delete the built book and its sweeps"""
    for folder in ("_build", "results/book", "results/draft"):
        with suppress(FileNotFoundError):
            shutil.rmtree(ROOT / folder)


TASKS = {task.__name__: task for task in (book, draft, test, lowest, lint, lab, bench, rerun, pins, clean)}
TAKE_OPTIONS = (test, lowest, lab, bench, rerun, pins)


def install(*extras: str, wheels_only: bool = True) -> None:
    """Install openmix with these extras of pyproject.toml, unless that was done since anything changed."""
    create_environment()

    recipe = [str(ROOT), *(path.read_text("utf-8") for path in [ROOT / "pyproject.toml", *PIN_FILES])]
    digest = hashlib.sha256(ascii(recipe).encode()).hexdigest()
    stamps = [VENV / f".{extra}" for extra in extras]
    if all(stamp.exists() and stamp.read_text("utf-8") == digest for stamp in stamps):
        return

    # The pins serve as constraints, so that only what these extras need is installed.
    lines = [line for path in PIN_FILES for line in path.read_text("utf-8").splitlines()]
    (VENV / "pins.txt").write_text("\n".join(line for line in lines if "==" in line), "utf-8")

    print(f"Installing openmix[{','.join(extras)}] in .venv. The first time, this takes a few minutes.", flush=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{','.join(extras)}]"]
    if wheels_only:
        pip += ["--only-binary", ":all:"]
    if status_of(*pip, "--constraint", ".venv/pins.txt") != 0:
        print("The tested versions could not be installed here. Trying the ranges in pyproject.toml.", flush=True)
        if status_of(*pip) != 0:
            sys.exit("The installation failed; pip's reason is above. README.md lists the systems that have wheels.")
        print("This environment has other versions than the tested ones in requirements.txt.", flush=True)

    link_checkout()
    for stamp in stamps:
        stamp.write_text(digest, "utf-8")


def install_uv() -> None:
    create_environment()
    python("-m", "pip", "install", "--quiet", "uv>=0.8", "packaging")


def link_checkout() -> None:
    """Name the checkout by a relative path: before 3.13, Python on Windows misreads a non-ASCII one in a .pth file."""
    for pattern in ("Lib/site-packages/*openmix.pth", "lib/*/site-packages/*openmix.pth"):
        for link in VENV.glob(pattern):
            link.write_text(os.path.relpath(ROOT, link.parent.resolve()) + "\n", "utf-8")


def create_environment() -> None:
    """Create .venv with this Python, unless there is one that works."""
    if PYTHON.exists() and status_of(PYTHON, "-c", "import pip", quiet=True) == 0:
        return

    obstacle = python_obstacle() or path_obstacle()
    if obstacle:
        sys.exit(obstacle)

    if status_of(sys.executable, "-m", "venv", VENV) != 0:
        sys.exit("Could not create .venv. If there is one, delete it. On Debian or Ubuntu, install python3-venv.")
    for stamp in VENV.glob(".[a-z]*"):
        if stamp.is_file() and stamp.name != ".gitignore":
            stamp.unlink()


def python_obstacle() -> str | None:
    """Why openmix cannot be installed with this Python, and which to use; or None if it can."""
    is_intel_mac = sys.platform == "darwin" and platform.machine() == "x86_64"
    newest = NEWEST_ON_INTEL_MAC if is_intel_mac else NEWEST
    version = tuple(sys.version_info[:2])

    if platform.python_implementation() != "CPython":
        problem = f"This is {platform.python_implementation()}."
    elif not OLDEST <= version <= newest:
        problem = f"This is Python {dotted(version)}."
    elif sys.maxsize < 2**32:
        problem = "This Python is a 32-bit one."
    elif sysconfig.get_config_var("Py_GIL_DISABLED"):
        problem = "This Python is a free-threaded one."
    elif sysconfig.get_platform() == "win-arm64":
        problem = "This Python is for ARM. Take the one for x86-64, which Windows runs too."
    else:
        return None

    launcher = f"py -{dotted(newest)}" if os.name == "nt" else f"python{dotted(newest)}"
    where = "On an Intel Mac, openmix" if is_intel_mac else "openmix"
    return (
        f"{problem} {where} needs the standard 64-bit Python {dotted(OLDEST)} to {dotted(newest)}. "
        f"Install one from python.org, and run: {launcher} tasks.py {' '.join(sys.argv[1:])}"
    )


def path_obstacle() -> str | None:
    """On Windows, why the checkout lies too deep to install in; or None if it does not."""
    longest = 259 - DEEPEST_INSTALLED_PATH
    if sys.platform != "win32" or len(str(ROOT)) <= longest:
        return None

    import winreg

    key_name = r"SYSTEM\CurrentControlSet\Control\FileSystem"
    with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, key_name) as key:
        long_paths_enabled, _ = winreg.QueryValueEx(key, "LongPathsEnabled")
        if long_paths_enabled:
            return None
    return f"This folder's path is too long for Windows. Move it to one of at most {longest} characters."


def dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def python(*arguments: str | Path, **variables: str) -> None:
    """Run the environment's Python, and stop if it fails."""
    status = status_of(PYTHON, *arguments, variables=variables)
    if status != 0:
        sys.exit(status)


def status_of(*command: str | Path, variables: dict[str, str] | None = None, quiet: bool = False) -> int:
    """Run a command in the checkout, with the environment active, and return its exit status."""
    environment = {
        **os.environ,
        "PATH": os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", "")]),
        "JUPYTER_PREFER_ENV_PATH": "1",  # notebooks run on this environment's kernel, whatever else is registered
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        "PYTHONUTF8": "1",  # Windows' default encoding lacks letters that the tools print
        **(variables or {}),
    }
    errors = subprocess.DEVNULL if quiet else None
    process = subprocess.Popen([str(word) for word in command], cwd=ROOT, env=environment, stderr=errors)
    try:
        return process.wait()
    except KeyboardInterrupt:
        # The command got the Ctrl-C too. Let it clean up or, like JupyterLab, ask whether it was meant.
        while process.poll() is None:
            with suppress(KeyboardInterrupt):
                process.wait()
        sys.exit("Interrupted.")


def main() -> None:
    listing = "\n".join(f"  {name:6} {task.__doc__}" for name, task in TASKS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"tasks:\n{listing}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=TASKS, metavar="task")
    parser.add_argument("options", nargs=argparse.REMAINDER)
    arguments = parser.parse_args(sys.argv[1:] or ["--help"])

    task = TASKS[arguments.task]
    if arguments.options and task not in TAKE_OPTIONS:
        parser.error(f"{arguments.task} takes no options")
    task(arguments.options)


if __name__ == "__main__":
    main()
