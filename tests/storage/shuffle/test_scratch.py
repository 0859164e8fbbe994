import numpy as np
import pyarrow as pa
import pytest

from gpujobs.storage.shuffle.scratch import take_batch


@pytest.mark.parametrize("lengths", [[3] * 7, [3, 1, 2, 2, 4, 0, 2], [0] * 7])
def test_taking_lists_equals_arrows_own(lengths):
    offsets = np.cumsum([0, *lengths]).astype("i4")
    lists = pa.ListArray.from_arrays(offsets, np.arange(offsets[-1], dtype="f4"))
    rows = pa.record_batch({"id": list("abcdefg"), "values": lists})[2:]
    order = np.array([4, 0, 0, 2])
    assert take_batch(rows, order).equals(rows.take(order))
