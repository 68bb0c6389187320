"""The sorts by digits, against NumPy's."""

import numpy as np
import pytest

from leidendb.kernels.sorting import sorted_by_high_half, stable_order


@pytest.mark.parametrize("count", [0, 800, 801, 5_000])
@pytest.mark.parametrize("bits", [0, 1, 0x7F0_0000_0003, 2**63 - 1])
def test_keys_come_out_in_order_and_ties_stay(count, bits):
    keys = np.random.default_rng(count).integers(2**63, size=count) & bits
    for given in (keys, np.sort(keys)):
        assert stable_order(given).tolist() == np.argsort(given, kind="stable").tolist()
        halves = given >> 32 << 32 | np.arange(count)
        assert sorted_by_high_half(halves.copy()).tolist() == sorted(halves.tolist())
