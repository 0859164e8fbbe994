"""Host arrays that many tasks read, such as a study's sample or a model, with one copy on each GPU."""

import threading
import weakref

import numpy as np

from gpujobs.compute.arrays import Array, current_device

_copies: dict[tuple[int, int], Array] = {}  # by the host array's identity, and the device
_uploading = threading.Lock()


def resident(values: np.ndarray) -> Array:
    """Return a copy on the current GPU, which is kept for as long as `values` is. Neither may be changed."""
    import cupy

    key = id(values), current_device()
    with _uploading:
        if key not in _copies:
            # Blocking, because other threads will read it on their own streams.
            _copies[key] = cupy.asarray(np.ascontiguousarray(values), blocking=True)
            weakref.finalize(values, _copies.pop, key)
        return _copies[key]
