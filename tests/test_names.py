"""The public names are imported on first use."""

import subprocess
import sys

import pytest

import openmix as om


def test_importing_the_package_loads_no_library_and_lists_every_name():
    script = (
        "import sys, openmix as om; assert 'numpy' not in sys.modules; assert set(om.__all__) <= set(dir(om)); "
        "assert om.data.gridded.Gridded and om.mixer.Mixer"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("name", om.__all__)
def test_each_name_is_what_it_says(name):
    assert getattr(om, name).__name__.split(".")[-1] == name


@pytest.mark.parametrize("name", ["ulan", "flows.mixer", "", "__wrapped__"])
def test_an_unknown_name_is_no_attribute(name):
    assert not hasattr(om, name)


def test_the_readme_example_imports_no_extension(root):
    example = (root / "README.md").read_text("utf-8").split("```python\n")[1].split("```")[0]
    script = f"import sys, matplotlib; matplotlib.use('Agg')\n{example}\nprint(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], encoding="utf-8").splitlines()[-1].split()
    folders = {name.split(".")[1] for name in loaded if name.startswith("openmix.")}
    assert folders == {"aliases", "core", "kernel", "markov", "flows", "transfer", "measures", "plot"}
