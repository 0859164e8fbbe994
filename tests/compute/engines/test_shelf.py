import itertools
import math

import numpy as np

from gpujobs.compute.arrays import on_gpu, to_device, to_host, using_form
from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.compute.engines.shelf import Shelf
from gpujobs.compute.shards import Shards


def block(value=0):
    return np.full(1000, value, np.uint8)


def test_an_array_that_two_sets_share_counts_once(gpu):
    shelf = Shelf(math.inf, device_bytes=2500)
    shelf.retain(["days", "labelled"])
    with using_form("cuda"):
        kwh = to_device(block())
        shelf.put("days", 0, {"kwh": kwh})
        shelf.put("labelled", 0, {"kwh": kwh, "X": to_device(block())})
    assert shelf.held() == (2, 2000, 0, 0)
    shelf.retain(["days"])
    assert shelf.held() == (1, 1000, 0, 0)


def test_the_newest_set_stays_and_the_rest_moves_down_and_back(gpu, tmp_path):
    shelf = Shelf(2000, 2000, str(tmp_path))
    shelf.retain(["old", "new"])
    with using_form("cuda"):
        for name in ("old", "new"):
            for number in range(3):
                shelf.put(name, number, {"X": to_device(block(number))})
        assert shelf.held()[:3] == (6, 2000, 2000) and len(files := sorted(tmp_path.iterdir())) == 2
        assert shelf.get("new", 0) is shelf.get("new", 0)
        for name, number in itertools.product(("old", "new"), range(3)):
            found = shelf.get(name, number)["X"]
            assert on_gpu(found) and (to_host(found) == number).all()
        assert sorted(tmp_path.iterdir()) == files, "a pass writes nothing again"
        shelf.retain(["old"])
        assert [to_host(shelf.get("old", number)["X"])[0] for number in range(3)] == [0, 1, 2]
    assert shelf.held().device == 2000


def test_without_a_folder_what_does_not_fit_is_made_again():
    made = []
    shards = (
        Shards.over(range(5), LocalEngine(threads=1, memory=6000), "")
        .map(lambda n: made.append(n) or {"key": block(n)})
        .keep()
    )
    assert [shards.total(lambda shard: int(shard["key"][0])) for _ in range(2)] == [10, 10]
    assert made == [0, 1, 2, 3, 4, 3, 4]
