"""Reading reactions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openmix.reactions.network import parse


@pytest.mark.parametrize(
    ("text", "species", "orders", "changes"),
    [
        ("A + B -> C", "A B C", [1, 1, 0], [-1, -1, 1]),
        ("2 A -> B", "A B", [2, 0], [-2, 1]),
        ("2A->B", "A B", [2, 0], [-2, 1]),
        ("A + A → 0.5 B", "A B", [2, 0], [-2, 0.5]),
        ("A + B -> 2 B", "A B", [1, 1], [-1, 1]),
        ("S + E -> P + E", "S E P", [1, 1, 0], [-1, 0, 1]),
        ("A -> ", "A", [1], [-1]),
        ("H+ + OH- -> H2O", "H+ OH- H2O", [1, 1, 0], [-1, -1, 1]),
        ("Ca(OH)2 -> Ca++ + 2 OH-", "Ca(OH)2 Ca++ OH-", [1, 0, 0], [-1, 1, 2]),
    ],
)
def test_an_equation_gives_its_orders_and_changes(text, species, orders, changes):
    network = parse({text: 3})
    assert network.species == species.split()
    assert network.orders.tolist() == [orders]
    assert network.changes.tolist() == [changes]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("A + B", "one arrow"),
        ("A = B", "one arrow"),
        ("A -> B -> C", "one arrow"),
        ("A --> B", "one arrow"),
        ("A <-> B", "both ways"),
        ("A <=> B", "both ways"),
        ("-> A", "no reactant"),
        ("A + -> B", "not a species"),
        ("A B -> C", "not a species"),
        ("2*A -> C", "not a species"),
        ("-1 A -> B", "not a species"),
        ("0 A -> B", "not a species"),
        ("1.5 A -> B", "whole ones"),
        ("99999999999999999999 A -> B", "at most"),
    ],
)
def test_a_malformed_equation_is_refused(text, complaint):
    with pytest.raises(ValueError, match=complaint):
        parse({text: 1})


def test_text_is_not_run(tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(ValueError, match="not a species"):
        parse({f"open({str(marker)!r}, 'w') -> B": 1})
    assert not marker.exists()


@given(st.text("AB2.+-> ()", max_size=14))
def test_any_text_is_read_or_refused(text):
    try:
        network = parse({text: 1})
    except ValueError as error:
        complaint = str(error)
    else:
        assert network.orders.sum() >= 1
        assert np.isfinite(network.changes).all()
        return
    assert repr(text) in complaint
