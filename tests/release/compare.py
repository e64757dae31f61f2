"""Compare a result with its record."""

import numpy as np

from .record import plain


def assert_matches(result, recorded, rel=0, absolute=0, where="result"):
    """Names may be added to a result, but none may go. In an array, `rel` is a share of the largest finite entry."""
    result = plain(result)
    if isinstance(recorded, dict):
        for name, part in recorded.items():
            assert name in result, f"{where} lacks {name!r}"
            assert_matches(result[name], part, rel, absolute, f"{where}[{name!r}]")
        return

    expected = np.array(recorded)
    if expected.dtype.kind != "f":
        assert result == recorded, where
        return

    assert np.shape(result) == expected.shape, where
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    rounding = rel / 1000  # for a result that is zero in exact arithmetic
    np.testing.assert_allclose(result, expected, rtol=0, atol=max(rel * scale, rounding, absolute), err_msg=where)
