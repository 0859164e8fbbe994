"""What the parts of the host device share: its settings, its counts and its log."""

import json
import os
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from importlib.machinery import PathFinder
from pathlib import Path

counts = Counter()  # of launches, waits, bytes copied and device seconds, in this process
_thread = threading.local()


def setting(name, default=""):
    return os.environ.get(f"HOST_DEVICE_{name}", default)


def total_bytes():
    return int(float(setting("BYTES", 16e9)))


def free_bytes():
    """Return the current GPU's free memory. The setting is one size, or one for each card."""
    sizes = str(setting("FREE", total_bytes())).split(",")
    return int(float(sizes[int(current_gpu()) % len(sizes)]))


def current_device():
    return getattr(_thread, "device", 0)


def set_device(number):
    _thread.device = number


def current_gpu():
    """Return the name of this thread's card in CUDA_VISIBLE_DEVICES."""
    return (visible_gpus() or ["0"])[current_device()]


def visible_gpus():
    return [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]


def thread_counts():
    """Return this thread's share of `counts`."""
    return vars(_thread).setdefault("counts", Counter())


def count(**amounts):
    """Count what the host asks of the device. What a stand-in does inside its own call is not that."""
    if not getattr(_thread, "depth", 0):
        counts.update(amounts)
        thread_counts().update(amounts)


@contextmanager
def on_device():
    """Count this thread's time as the device's."""
    start = time.thread_time()
    _thread.depth = getattr(_thread, "depth", 0) + 1
    try:
        yield
    finally:
        _thread.depth -= 1
        count(device_seconds=time.thread_time() - start)


def record(event, **details):
    """Add a line to the log that all processes share."""
    if folder := setting("LOG"):
        where = {"gpu": current_gpu(), "nccl": os.environ.get("NCCL_SOCKET_IFNAME")}
        with Path(folder, "events").open("a") as log:
            print(json.dumps({"event": event, **where, **details}), file=log)


def with_real_modules(name, path):
    """Return a stand-in package's path with the real package's behind it, for the modules that it lacks."""
    top, *inner = name.split(".")
    others = [
        entry
        for entry in sys.path
        if not Path(entry, top, "__init__.py").is_relative_to(Path(__file__).parents[1])
    ]
    real = PathFinder.find_spec(top, others).submodule_search_locations[0]
    return [*path, str(Path(real, *inner))]
