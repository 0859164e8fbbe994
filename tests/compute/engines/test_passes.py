"""Passes on real Dask clusters: their tasks, their balance, and an answer that no change of workers
alters.
"""

import time
from collections import Counter

import numpy as np
import pytest
from distributed import get_task_stream, get_worker
from helpers import tagged, wait_for
from numpy.testing import assert_allclose, assert_array_equal

from gpujobs.compute.engines.dask_engine import DaskEngine
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.engines.placement import balanced, shares
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards


def engine_on(client, form="numba"):
    return DaskEngine(client, ComputeSettings(), form)


def noise(number):
    return np.random.default_rng(number).lognormal(0, 9, 3)


def by_worker(_):
    return {get_worker().name: 1}


def add_off_the_driver(left, right):
    get_worker()  # raises anywhere else
    return left + right


@pytest.mark.parametrize("count", [1, 2, 7, 64, 301])
def test_the_sum_has_the_same_bits_on_any_number_of_workers(count):
    found = [Shards.over(range(count), LocalEngine(threads=threads), "").total(noise) for threads in (1, 2)]
    for workers in (1, 3, 10)[: 2 + (count > 100)]:
        with tagged(*["CPU"] * workers) as client:
            shards = Shards.over(range(count), engine_on(client), "")
            found.append(shards.fold(add_off_the_driver, noise))
            assert shards.total(lambda number: [number]) == list(range(count))
    assert len({values.tobytes() for values in found}) == 1
    assert_allclose(found[0], np.sum([noise(number) for number in range(count)], axis=0), rtol=1e-12)


def test_a_pass_has_tasks_for_its_workers_and_not_for_its_shards():
    with tagged(*["CPU"] * 4) as client:
        engine, tasks = engine_on(client), []
        for count in (8, 8000):
            shards = Shards.over(range(count), engine, "").map(abs).keep()
            shards.total(abs)
            with get_task_stream(client) as stream:
                assert shards.total(abs) == count * (count - 1) // 2
            tasks.append(len(stream.data))
    assert min(tasks) >= 4 and max(tasks) <= 6


def test_tasks_that_share_a_large_argument_go_to_every_worker():
    def work(item, shared):
        time.sleep(0.05)
        return get_worker().name

    with tagged(*["CPU"] * 4) as client:
        assert (
            min(Counter(engine_on(client).tasks(work, range(24), np.zeros(100_000))).most_common(4)[3][1], 4)
            == 4
        )


def resize(client, count):
    cluster = client.cluster
    for i in range(count):
        cluster.worker_spec.setdefault(f"CPU-{i}", next(iter(cluster.worker_spec.values())))
    for name in list(cluster.worker_spec)[count:]:
        del cluster.worker_spec[name]
    cluster.scale(count)
    wait_for(lambda: len(client.nthreads()) == count)


def test_shards_are_shared_out_again_when_workers_come_and_go():
    with tagged("CPU") as client:
        engine = engine_on(client)
        shards = Shards.over(range(80), engine, "").map(lambda number: {"key": np.arange(number)}).keep()
        for workers, expected in ((1, [80]), (4, [20] * 4), (3, [26, 27, 27])):
            resize(client, workers)
            assert sorted(shards.total(by_worker).values()) == expected
            assert sorted(held.shards for held in engine.held()) == expected
        del shards
        assert [held.shards for held in engine.held()] == [0] * 3


def test_a_worker_lost_in_a_pass_or_among_tasks_changes_nothing(tmp_path):
    def fatal_once(number, flag):
        if number == 25 and not flag.exists():
            flag.touch()
            worker = get_worker()
            worker.loop.add_callback(worker.close, executor_wait=False)
            time.sleep(2)
        return noise(number)

    with tagged(*["CPU"] * 4) as client:
        engine = engine_on(client)
        found = Shards.over(range(40), engine, "").total(fatal_once, tmp_path / "pass")
        assert_array_equal(found, Shards.over(range(40), LocalEngine(), "").total(noise))
        assert_array_equal(
            engine.tasks(fatal_once, range(40), tmp_path / "tasks"), list(map(noise, range(40)))
        )
        assert len(engine.workers(None)) == 2


@pytest.mark.parametrize("seed", range(30))
def test_a_placement_is_whole_even_and_moves_little(seed):
    rng, placement = np.random.default_rng(seed), {}
    count = int(rng.integers(1, 500))
    for step in range(6):
        slots = {f"w{i}": 1 + i % 2 for i in rng.choice(8, rng.integers(1, 9), replace=False).tolist()}
        before, placement = placement, balanced(placement, slots, count)
        assert [n for _, numbers in shares(placement, slots, range(count)) for n in numbers] == list(
            range(count)
        )
        for worker, ranges in placement.items():
            now, then = ({n for own in held for n in own} for held in (ranges, before.get(worker, [])))
            assert abs(len(now) - count * slots[worker] / sum(slots.values())) <= 1
            assert step > 1 or len(before) > 4 * len(slots) or now <= then or then <= now
        assert step > 1 or balanced(placement, slots, count) == placement
