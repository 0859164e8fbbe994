import os

from distributed import Nanny


class CUDAWorker:
    def __init__(
        self,
        scheduler,
        *,
        resources,
        rmm_pool_size,
        rmm_allocator_external_lib_list,
        device_memory_limit,
        **options,
    ):
        name, amount = resources.split("=")
        self.nannies = [
            Nanny(scheduler, resources={name: float(amount)}, env={"CUDA_VISIBLE_DEVICES": gpu}, **options)
            for gpu in os.environ["CUDA_VISIBLE_DEVICES"].split(",")
        ]
