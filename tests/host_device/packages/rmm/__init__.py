from host_cuda import free_bytes, record, setting


class DeviceBuffer:
    """Bytes that Dask brings to a GPU, from another worker or after spilling them."""

    def __init__(self, *, ptr, size):
        import cupy

        self.array = cupy.empty(size, "u1")
        self.array.data.copy_from_host(ptr, size)
        self.__cuda_array_interface__ = self.array.__cuda_array_interface__


def reinitialize(*, initial_pool_size, **_):
    record("rmm.pool", bytes=initial_pool_size)
    if initial_pool_size > free_bytes() or setting("FAULT") == "rmm":
        raise MemoryError(f"std::bad_alloc: no room for a pool of {initial_pool_size} bytes")
