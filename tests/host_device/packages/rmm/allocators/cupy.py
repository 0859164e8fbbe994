import cupy

rmm_cupy_allocator = cupy.get_default_memory_pool().malloc
