import shutil

import pytest

from openmix.studies.code_digest import code_digest

CODE = '''"""A module."""


def scaled(value: float) -> float:
    """Twice the value."""
    print(f"{value:>{4}} is {value!r}")
    return 2 * value  # the factor
'''


@pytest.fixture
def digest_of(tmp_path):
    for name in ("settings", "sweep_point"):
        (tmp_path / "studies").mkdir(exist_ok=True)
        (tmp_path / "studies" / f"{name}.py").touch()

    def digest(code, folder="transfer"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "scale.py").write_bytes(code.encode())
        found = code_digest(tmp_path)
        shutil.rmtree(tmp_path / folder)
        return found

    return digest


@pytest.mark.parametrize(
    ("old", "new"),
    [("the factor", "reworded"), ("Twice", "Double"), ('"""A module."""', ""), ("\n", "\r\n"), ("float", "int")],
)
def test_what_cannot_change_a_result_does_not_count(digest_of, old, new):
    assert digest_of(CODE.replace(old, new)) == digest_of(CODE)


@pytest.mark.parametrize(("old", "new"), [("2 *", "3 *"), ("2 *", "2.0 *"), ("2 *", "2 +"), ("return", "yield")])
def test_what_can_does(digest_of, old, new):
    assert digest_of(CODE.replace(old, new)) != digest_of(CODE)


def test_drawing_does_not_count(digest_of):
    assert digest_of(CODE, "plot") == digest_of("", "plot")


def test_it_is_the_same_on_every_python_and_system(digest_of):
    assert digest_of(CODE) == "c5fd1de666499181"
