"""Passes on real Dask clusters: their tasks, their balance, and an answer that no change of workers
alters.
"""

import errno
import time
from collections import Counter

import numpy as np
import pytest
from distributed import get_task_stream, get_worker
from distributed.core import Status
from helpers import tagged, wait_for
from numpy.testing import assert_allclose, assert_array_equal

from gpujobs.compute.engines.checkpoints import Checkpoints
from gpujobs.compute.engines.dask_engine import DaskEngine
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.settings import ComputeSettings
from gpujobs.compute.shards import Shards


def engine_on(client, backend="numba"):
    return DaskEngine(client, ComputeSettings(), backend)


def noise(number):
    return np.random.default_rng(number).lognormal(0, 9, 3)


def by_worker(_):
    return {get_worker().name: 1}


def add_off_the_driver(left, right):
    get_worker()  # raises anywhere else
    return left + right


@pytest.mark.parametrize("count", [1, 2, 7, 64, 301])
def test_the_sum_has_the_same_bits_on_any_number_of_workers(count):
    found = [Shards.over(range(count), LocalEngine(threads=threads), "").sum(noise) for threads in (1, 2)]
    for workers in (1, 3, 10)[: 2 + (count > 100)]:
        with tagged(*["CPU"] * workers) as client:
            shards = Shards.over(range(count), engine_on(client), "")
            found.append(shards.fold(add_off_the_driver, noise))
            assert shards.sum(lambda number: [number]) == list(range(count))
    assert len({values.tobytes() for values in found}) == 1
    assert_allclose(found[0], np.sum([noise(number) for number in range(count)], axis=0), rtol=1e-12)


def test_a_scan_has_a_few_dozen_tasks_per_worker_however_many_shards():
    with tagged(*["CPU"] * 4) as client:
        for count in (800, 80_000):
            with get_task_stream(client) as stream:
                assert Shards.over(range(count), engine_on(client), "").sum(abs) == count * (count - 1) // 2
            assert 4 * 24 <= len(stream.data) <= 4 * 70


def test_a_slow_worker_takes_less_of_a_scan():
    def work(number):
        time.sleep(0.08 if get_worker().name == "CPU-0" else 0.01)
        return by_worker(number)

    with tagged(*["CPU"] * 4) as client:
        shares = Shards.over(range(200), engine_on(client), "").sum(work)
    assert sum(shares.values()) == 200 and shares["CPU-0"] < 25


def test_a_worker_that_pauses_in_a_scan_leaves_its_tasks_to_the_others():
    def work(number):
        worker = get_worker()
        if worker.name == "CPU-0":
            worker.periodic_callbacks["memory_monitor"].stop()  # which would wake it
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
        time.sleep(0.02)
        return by_worker(number)

    with tagged("CPU", "CPU") as client:
        engine = DaskEngine(client, ComputeSettings(task_timeout=20), "numba")
        assert Shards.over(range(40), engine, "").sum(work) == {"CPU-0": 1, "CPU-1": 39}


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_passing_io_error_is_tried_again_and_a_full_disk_is_not(on_dask, tmp_path):
    def fails_once(number, code):
        if number == 5 and not (flag := tmp_path / str(code)).exists():
            flag.touch()
            raise OSError(code, "a fault")
        return number

    with tagged("CPU") as client:
        shards = Shards.over(range(10), engine_on(client) if on_dask else LocalEngine(), "")
        assert shards.sum(fails_once, errno.EIO) == 45
        assert shards.engine.tasks(fails_once, range(10), errno.ESTALE) == list(range(10))
        if not on_dask:
            with pytest.raises(OSError, match="a fault"):
                shards.sum(fails_once, errno.ENOSPC)


def slow_or_fatal(number, flag):
    time.sleep(0.06)
    if number == 6 and flag.exists():
        raise KeyError
    (flag.parent / f"ran-{number}").touch()
    return noise(number)


def test_a_scan_resumes_from_its_finished_tasks(tmp_path):
    def scan():
        engine = LocalEngine(threads=1)
        engine.checkpoints = Checkpoints(tmp_path / "checkpoints")
        return Shards.over(range(7), engine, "scan").sum(slow_or_fatal, tmp_path / "fail"), engine.checkpoints

    (tmp_path / "fail").touch()
    with pytest.raises(KeyError):
        scan()
    for file in [tmp_path / "fail", *tmp_path.glob("ran-*")]:
        file.unlink()
    total, journal = scan()
    assert [file.name for file in tmp_path.glob("ran-*")] == ["ran-6"] and journal.replayed == 6
    assert_array_equal(total, Shards.over(range(7), LocalEngine(), "").sum(noise))


def test_blocks_are_added_up_one_by_one_and_joined_for_writing_and_keeping():
    def three_blocks(number):
        about = {"part": number, "dropped": {"odd": 1}}
        return ({"key": np.arange(size), "about": about} for size in (1, 2, 3))

    def seen(shard):
        return [(len(shard["key"]), shard["about"]["dropped"]["odd"])]

    shards = Shards.over(range(2), LocalEngine(), "").read_blocks(three_blocks).map(dict)
    assert shards.sum(seen) == [(1, 1), (2, 1), (3, 1)] * 2 and shards.n_rows == 12
    assert shards.sum_uncached(seen) == shards.persist().sum(seen) == [(6, 3)] * 2


def test_kept_shards_beyond_the_memory_are_made_again():
    made = []

    def make(number):
        made.append(number)
        return {"key": np.full(1000, number, np.int64)}

    shards = Shards.over(range(5), LocalEngine(threads=1, memory=2 * 25_000), "").map(make).persist()
    assert [shards.sum(lambda shard: shard["key"].sum()) for _ in range(2)] == [10_000] * 2
    assert made == [0, 1, 2, 3, 4, 3, 4]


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


def test_a_worker_that_joins_makes_no_kept_shard_again_and_shards_go_with_their_owner(tmp_path):
    def make(number):
        with (tmp_path / "made").open("a") as stream:
            stream.write(".")
        return {"key": np.arange(number)}

    with tagged("CPU") as client:
        shards = Shards.over(range(40), engine_on(client), "").map(make).persist()
        for workers in (1, 4):
            resize(client, workers)
            assert shards.sum(lambda shard: len(shard["key"])) == 780
        assert (tmp_path / "made").read_text("utf-8") == "." * 40
        del shards
        wait_for(lambda: not any(client.has_what().values()), 10)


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
        found = Shards.over(range(40), engine, "").sum(fatal_once, tmp_path / "pass")
        assert_array_equal(found, Shards.over(range(40), LocalEngine(), "").sum(noise))
        assert_array_equal(
            engine.tasks(fatal_once, range(40), tmp_path / "tasks"), list(map(noise, range(40)))
        )
        assert len(engine.workers(None)) == 2
