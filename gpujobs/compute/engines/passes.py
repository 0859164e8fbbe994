"""A pass over shards: how each is made, and the one order in which their results are combined.

Results are combined in a binary tree over the shards' numbers. The tree is the same however the shards are
shared out, so the number of workers changes no sum.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple
from uuid import uuid4

from gpujobs.compute.engines.shelf import Shelf

Step = tuple[Callable[..., Any], tuple[Any, ...]]
Combine = Callable[[Any, Any], Any]


@dataclass(frozen=True, eq=False)
class Sources:
    """What the shards are made from, such as places in files."""

    items: Sequence[Any]
    on_device: bool = True  # false keeps their passes on CPU workers


@dataclass(frozen=True, eq=False)
class Kept:
    """Shards that stay on a worker's shelf. Any that are not there are made again from these steps."""

    parent: "Kept | None"
    steps: tuple[Step, ...]
    name: str = field(default_factory=lambda: uuid4().hex)


class Plan(NamedTuple):
    sources: Sources
    kept: Kept | None
    steps: tuple[Step, ...]  # that follow the kept shards, or the sources


class Node(NamedTuple):
    """The combined result of `size` shards, a power of two, from a multiple of that."""

    start: int
    size: int
    value: Any


def through(steps: Sequence[Step], value: Any) -> Any:
    """Apply each step to the result of the one before."""
    for function, args in steps:
        value = function(value, *args)
    return value


def shard_at(shelf: Shelf, kept: Kept | None, number: int, source: Any) -> Any:
    """Give a kept shard from the shelf, making it first if it is not there."""
    if kept is None:
        return source
    if (shard := shelf.get(kept.name, number)) is None:
        shard = through(kept.steps, shard_at(shelf, kept.parent, number, source))
        shelf.put(kept.name, number, shard)
    return shard


def merged(nodes: Iterable[Node], combine: Combine) -> list[Node]:
    """Combine nodes, which come in order, as far as the tree allows. Few are held at a time."""
    stack: list[Node] = []
    for node in nodes:
        while stack and stack[-1][:2] == (node.start - node.size, node.size) and node.start // node.size % 2:
            left = stack.pop()
            node = Node(left.start, 2 * left.size, combine(left.value, node.value))
        stack.append(node)
    return stack


def root(nodes: Iterable[Node], combine: Combine) -> Any:
    """Combine the nodes of all the shards, which come in order, into one result."""
    return reduce(combine, (node.value for node in merged(nodes, combine)))
