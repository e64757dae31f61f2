"""The kernel suits the processor that it is compiled for."""

import pytest

import openmix as om
from openmix.kernel.lanes import register
from tests.benchmarks import processor

from .test_cache import started


@pytest.mark.skipif(register()[1] not in ("v", "x"), reason="reads x86 assembly")
def test_the_loop_is_in_full_width_vectors():
    assert 60 < processor.instructions(om.double_gyre(closed=True)) * register()[0] / 64 < 160


@pytest.mark.parametrize(("bits", "features"), [(256, "+avx,+avx2,+fma"), (128, "+sse2")])
def test_narrower_processors(bits, features, tmp_path):
    if register()[0] <= bits:
        pytest.skip("this processor's vectors are no wider")
    target = {"NUMBA_CPU_NAME": "haswell" if "avx2" in features else "x86-64", "NUMBA_CPU_FEATURES": features}
    assert started(OPENMIX_CACHE=str(tmp_path), **target).wait() == 0
