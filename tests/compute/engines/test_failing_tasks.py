"""What is left running when a task of this process fails."""

import threading
import time

import pytest

from gpujobs.compute.engines.engine import LocalEngine


def test_a_failure_is_raised_only_when_the_started_tasks_have_ended():
    started = threading.Event()
    ended = threading.Event()

    def task(number):
        if number == 0:
            assert started.wait(60)
            raise ValueError("the first task")
        started.set()
        time.sleep(0.3)
        ended.set()

    with pytest.raises(ValueError, match="the first task"):
        LocalEngine(threads=2).tasks(task, [0, 1])
    assert ended.is_set()
