import doctest
import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import openmix as om

MODULES = [m.name for m in pkgutil.walk_packages(om.__path__, "openmix.") if "__main__" not in m.name]


@pytest.mark.parametrize("name", [n for n in MODULES if ">>>" in inspect.getsource(importlib.import_module(n))])
def test_examples_run(name):
    failed, attempted = doctest.testmod(importlib.import_module(name), extraglobs={"om": om, "np": np})
    assert attempted and not failed


def test_the_reference_lists_every_public_name(root):
    page = "".join(path.read_text("utf-8") for path in root.glob("book/api*.md")).replace("()\n", "\n")
    assert [name for name in om.__all__ if f"openmix.{name}\n" not in page] == []


@pytest.mark.parametrize("name", [name for name in om.__all__ if inspect.isfunction(getattr(om, name))])
def test_help_opens_briefly_and_says_what_is_returned(name):
    function = getattr(om, name)
    assert len(str(inspect.signature(function))) < 700 and "Returns\n" in function.__doc__
