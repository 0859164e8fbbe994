"""A pass over shards: how each is made, and the one order in which their results are combined.

Results are combined in a binary tree over the shards' numbers. A task takes one whole branch of that tree,
so the number of workers changes no sum.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gpujobs.compute.engines.checkpoints import MIN_SECONDS, once
from gpujobs.compute.engines.tasks import retried

Step = tuple[Callable[..., Any], tuple[Any, ...]]
Combine = Callable[[Any, Any], Any]
MAX_TASKS_PER_THREAD = 64  # of a scan: enough for a slow worker to take fewer


@dataclass(frozen=True, eq=False)
class Kept:
    """The shards of a plan, which the engine holds from their first pass until this object is freed."""

    plan: "Plan"


class Plan(NamedTuple):
    sources: Sequence[Any]  # what the shards are made from, such as places in files
    kept: Kept | None = None
    steps: tuple[Step, ...] = ()  # that follow the kept shards, or the sources
    on_device: bool = False  # whether the steps run on GPU workers, if there are any


class Branch(NamedTuple):
    """The sources of one task of a scan."""

    items: Sequence[Any]
    checkpoint: Path | None


def through(steps: Sequence[Step], value: Any) -> Any:
    """Apply each step to the result of the one before."""
    for function, args in steps:
        value = function(value, *args)
    return value


def combined(values: Iterable[Any], combine: Combine) -> Any:
    """Combine values in the binary tree. Only a few are held at a time."""
    stack: list[Any] = []
    for count, value in enumerate(values, 1):
        while count % 2 == 0:
            value = combine(stack.pop(), value)
            count //= 2
        stack.append(value)
    value = stack.pop()
    while stack:
        value = combine(stack.pop(), value)
    return value


def branches(items: Sequence[Any], threads: int, checkpoints: Path | None) -> list[Branch]:
    """Cut a scan into tasks. Each takes a power of two of the sources, and so a branch of the tree."""
    size = 1 << math.ceil(math.log2(max(len(items) / (MAX_TASKS_PER_THREAD * threads), 1)))
    return [
        Branch(items[start : start + size], checkpoints and Path(f"{checkpoints}-{start}-{size}"))
        for start in range(0, len(items), size)
    ]


def fold_branch(steps: Sequence[Step], combine: Combine, branch: Branch) -> Any:
    """Combine the results of a branch's shards, or read what an earlier attempt saved of them."""
    results = (retried(partial(through, steps), item) for item in branch.items)
    work = partial(combined, results, combine)
    if branch.checkpoint:
        return once(branch.checkpoint, work, MIN_SECONDS)
    return work()
