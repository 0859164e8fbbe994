import os


def cuda_visible_devices(first):
    return os.environ["CUDA_VISIBLE_DEVICES"]
