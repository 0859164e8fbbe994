"""Kernels are cached whatever becomes of Numba's private parts."""

import numpy as np
import pytest
from numba.core.caching import FunctionCache

from gpujobs.compute.kernels.toolkit import jit, shared_cache


def doubled(values):
    return 2 * values[0]


def test_this_numba_takes_the_shared_cache():
    assert type(jit.compiled(doubled)._cache) is shared_cache.SharedCache


@pytest.mark.parametrize("change", [{"_gone": ["self"]}, {"_index_key": ["self", "sig"]}])
def test_another_numba_gets_its_plain_cache(change, monkeypatch, tmp_path):
    monkeypatch.setattr(shared_cache, "KNOWN_METHODS", shared_cache.KNOWN_METHODS | change)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    first = jit.compiled(doubled)
    assert type(first._cache) is FunctionCache and first(np.ones(1)) == 2
    second = jit.compiled(doubled)
    assert second(np.ones(1)) == 2 and sum(second.stats.cache_hits.values()) == 1
