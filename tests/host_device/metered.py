"""Run a job in this process, and print what it asked of the host and of the device, as JSON.

    python -m metered BACKEND JOB KEY=VALUE ...

BACKEND is cuda or numba. The job runs on one thread, and its time does not include the first imports.
"""

import json
import sys
import time
from collections import Counter
from contextlib import nullcontext

import host_cuda
import quick_kernels

from gpujobs.cli import main
from gpujobs.compute.engines import engine, passes
from gpujobs.compute.engines.tasks import limiting_threads
from gpujobs.pricing import diversity
from gpujobs.workflow import context

found = {"job": Counter(), "audit": Counter(), "max_waits_per_shard": 0}


def _meter():
    counts = host_cuda.thread_counts()
    return Counter(counts, host_seconds=time.thread_time() - counts["device_seconds"])


def metered(function, report):
    """Wrap a function, so that `report` gets what each call costs its thread."""

    def call(*arguments):
        before = _meter()
        result = function(*arguments)
        report(_meter() - before)
        return result

    return call


def _note_shard(cost):
    found["max_waits_per_shard"] = max(found["max_waits_per_shard"], cost["waits"])


def measure(backend, words):
    if backend == "cuda":
        quick_kernels.install()
    engine.through = passes.through = metered(passes.through, _note_shard)
    diversity.audit_shard = metered(diversity.audit_shard, found["audit"].update)
    context.open_engine = lambda *_: nullcontext(engine.LocalEngine(backend, threads=1))
    start = time.process_time()
    with limiting_threads(1):
        assert main(words) == 0
    counts = host_cuda.counts
    found["job"] = Counter(counts, host_seconds=time.process_time() - start - counts["device_seconds"])
    print(json.dumps(found))


if __name__ == "__main__":
    measure(sys.argv[1], sys.argv[2:])
