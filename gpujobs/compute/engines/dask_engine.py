"""The engine on Dask workers, which are told apart by their resources: "GPU" or "CPU".

The driver places all work itself. A pass is one task for each thread of each worker, which folds a run of
shards from that worker's shelf, and a tree of tasks that combines those. When a worker goes or comes, the
shards are shared out again, and whoever gains one makes it anew from its source.
"""

import pickle
import time
import weakref
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from uuid import uuid4

import cloudpickle
from distributed import Client, Future

from gpujobs import progress
from gpujobs.compute.arrays import Form
from gpujobs.compute.engines import worker_tasks
from gpujobs.compute.engines.engine import Call, Engine, LocalEngine
from gpujobs.compute.engines.passes import Combine, Kept, Plan, Sources
from gpujobs.compute.engines.placement import Placement, balanced, shares
from gpujobs.compute.engines.roster import MOST_LOSSES, Fetch, Roster, given_up, slots_with
from gpujobs.compute.engines.shelf import Held
from gpujobs.compute.settings import ComputeSettings

AHEAD = 1024  # results that may wait for an earlier one
INLINE_BYTES = 20_000  # a larger call goes to each worker once, and not with each task
FAN_IN = 8


class Running(NamedTuple):
    """A share of a pass, on its worker."""

    worker: str
    numbers: range
    future: Future
    losses: int = 0  # of the workers that had these shards before


class DaskEngine(Engine):
    def __init__(self, client: Client, settings: ComputeSettings, form: Form) -> None:
        super().__init__()
        self.client, self.settings, self.form = client, settings, form
        gpus, cpus, everyone = (len(self.workers(resource)) for resource in ("GPU", "CPU", None))
        # Somebody else's cluster may have no tags at all; then any worker takes CPU work.
        self._cpu_resource = "CPU" if cpus or gpus else None
        cpus = cpus if self._cpu_resource else everyone
        self._driver = None if cpus else LocalEngine("numba")
        if self._driver:
            self._driver._claims = self._claims
        counts = [(gpus, "GPU")] * (form == "cuda") + [(cpus, "CPU")]
        self.description = "Dask, " + " and ".join(f"{n} {kind} worker{'s' * (n != 1)}" for n, kind in counts)
        self.without_cuml = ""  # the reason, once cuML cannot fit across the GPUs

        self.published: list[str] = []  # datasets to withdraw on closing
        self._shelves: dict[str, Future] = {}
        self._placements: dict[tuple[str | None, int], Placement] = {}
        self._delivered = weakref.WeakKeyDictionary[Sources, dict[str, tuple[list[range], Future]]]()
        self._lineages = weakref.WeakKeyDictionary[Kept, bytes | Future]()
        self._topic = f"gpujobs-{uuid4().hex}"
        self._beats: dict[str, tuple[int, float]] = {}  # by task: its shards done, and when that was heard
        client.subscribe_topic(self._topic, self._hear)

    def _hear(self, event: tuple[float, tuple[str, int]]) -> None:
        task, done = event[1]
        self._beats[task] = done, time.monotonic()

    def close(self) -> None:
        """Free all that the workers hold for this engine. The cluster itself goes on."""
        for held in (self._shelves, self._delivered, self._lineages):
            held.clear()
        with suppress(Exception):
            while self.published:
                self.client.unpublish_dataset(self.published.pop())
            self.client.unsubscribe_topic(self._topic)

    def workers(self, resource: str | None) -> list[str]:
        """List the connected workers that carry this resource."""
        return list(slots_with(self.client, resource))

    def restart(self, resource: str) -> None:
        """Restart the workers that carry this resource. Any that do not come back are lost."""
        before = self.workers(resource)
        with suppress(OSError, ValueError, KeyError):
            self.client.restart_workers(before, self.settings.start_seconds, raise_for_error=False)

    def roster(self, on_device: bool) -> Roster:
        """Start a watch over the workers that take this kind of work."""
        resource = "GPU" if on_device and self.form == "cuda" else self._cpu_resource
        return Roster(self.client, resource, self.settings)

    def _shipped(self, value: object) -> bytes | Future:
        pickled = cloudpickle.dumps(value)
        if len(pickled) <= INLINE_BYTES:
            return pickled
        # A task and not a scatter, so that it can be made again. Workers copy it from each other.
        return self.client.submit(bytes, pickled, key=f"call-{uuid4().hex}")

    def run(self, call: Call, items: Sequence[Any], on_device: bool = True) -> Iterator[Any]:
        roster = self.roster(on_device)
        if roster.resource != "GPU" and self._driver:
            yield from self._driver.run(call, items)
            return
        form, payload = _form_of(roster), self._shipped(call)
        waiting, losses = deque(range(len(items))), Counter[int]()
        running: dict[Fetch, tuple[int, str, float]] = {}  # an item, its worker and its start
        finished: dict[int, Fetch] = {}
        try:
            for wanted in range(len(items)):
                while wanted not in finished:
                    slots = roster.slots()
                    for fetch in [fetch for fetch, (_, worker, _) in running.items() if worker not in slots]:
                        fetch.cancel()
                        waiting.appendleft(lost := running.pop(fetch)[0])
                        losses[lost] += 1
                        if losses[lost] > MOST_LOSSES:
                            raise given_up()
                    busy = Counter(worker for _, worker, _ in running.values())
                    while waiting and waiting[0] < wanted + AHEAD:
                        worker = min(slots, key=lambda worker: busy[worker] / slots[worker])
                        # While much is left, a second task a slot hides the wait for the driver.
                        if busy[worker] >= slots[worker] * (1 + (len(waiting) > 8 * sum(slots.values()))):
                            break
                        item, busy[worker] = waiting.popleft(), busy[worker] + 1
                        future = roster.submit(
                            worker, worker_tasks.run_item, form, payload, cloudpickle.dumps(items[item])
                        )
                        running[roster.fetch(future)] = item, worker, time.monotonic()
                    for fetch in roster.finished(running, min(start for _, _, start in running.values())):
                        finished[running.pop(fetch)[0]] = fetch
                yield finished.pop(wanted).result()
        finally:
            for fetch in running:
                fetch.cancel()

    def shelf_on(self, roster: Roster, worker: str) -> Future:
        """Give the future of a worker's shelf."""
        if worker not in self._shelves:
            device_memory = self.settings.device_memory if roster.resource == "GPU" else None
            self._shelves[worker] = roster.submit(worker, worker_tasks.new_shelf, device_memory)
        return self._shelves[worker]

    def _sources_on(self, roster: Roster, worker: str, sources: Sources, ranges: list[range]) -> Future:
        delivered = self._delivered.setdefault(sources, {})
        if worker not in delivered or delivered[worker][0] != ranges:
            pickled = cloudpickle.dumps({number: sources.items[number] for own in ranges for number in own})
            delivered[worker] = ranges, roster.submit(worker, worker_tasks.Delivered, pickled)
        return delivered[worker][1]

    def start(
        self,
        roster: Roster,
        plan: Plan,
        consume: Call,
        wanted: range | None = None,
        keys: Iterator[Any] | None = None,
    ) -> list[Running]:
        """Run `consume` on each share of the wanted shards, where they are kept. The results stay there."""
        slots, count = roster.slots(), len(plan.sources.items)
        placement = balanced(self._placements.get((roster.resource, count), {}), slots, count)
        self._placements[roster.resource, count] = placement
        if plan.kept and plan.kept not in self._lineages:
            self._lineages[plan.kept] = self._shipped(plan.kept)
        lineage = self._lineages[plan.kept] if plan.kept else pickle.dumps(None)
        call, started = self._shipped((plan.steps, consume)), []
        for worker, numbers in shares(placement, slots, wanted or range(count)):
            key = next(keys) if keys else f"share-{uuid4().hex}"
            share = worker_tasks.Share(
                _form_of(roster), numbers, placement[worker], self.claimed, self._topic, str(key)
            )
            held = (
                self.shelf_on(roster, worker),
                self._sources_on(roster, worker, plan.sources, placement[worker]),
            )
            future = roster.submit(
                worker, worker_tasks.run_share, pickle.dumps(share), *held, lineage, call, key=key
            )
            started.append(Running(worker, numbers, future))
        return started

    def fold(self, plan: Plan, combine: Combine, finish: Call) -> Any:
        roster = self.roster(plan.sources.on_device)
        if roster.resource != "GPU" and self._driver:
            return self._driver.fold(plan, combine, finish)
        consume, merging = partial(worker_tasks.fold_share, combine), self._shipped((combine, finish))
        running = self.start(roster, plan, consume)
        while True:
            fetch = roster.fetch(_tree(roster, running, merging))
            try:
                if self._survives(roster, running, fetch):
                    return fetch.result()
            finally:
                fetch.cancel()
                self._beats.clear()
            running = [new for old in running for new in self._replaced(roster, plan, consume, old)]

    def results(self, roster: Roster, running: list[Running]) -> list[Any] | None:
        """Bring each share's small result to the driver, or give None if a worker goes first."""
        fetches = [roster.fetch(share.future) for share in running]
        try:
            whole = all(self._survives(roster, running, fetch) for fetch in fetches)
            return [fetch.result() for fetch in fetches] if whole else None
        finally:
            for fetch in fetches:
                fetch.cancel()

    def _replaced(self, roster: Roster, plan: Plan, consume: Call, share: Running) -> list[Running]:
        if share.worker in roster.slots():
            return [share]
        if share.losses >= MOST_LOSSES:
            raise given_up()
        progress.announce(f"Lost the worker at {share.worker}. The others take over its shards.")
        return [
            new._replace(losses=share.losses + 1) for new in self.start(roster, plan, consume, share.numbers)
        ]

    def _survives(self, roster: Roster, running: list[Running], fetch: Fetch) -> bool:
        """Wait for a pass to end, and say whether it did so before one of its workers went."""
        start, total = time.monotonic(), sum(len(share.numbers) for share in running)
        done, heard = 0, start
        while not roster.finished([fetch], heard):
            if not {share.worker for share in running} <= roster.slots().keys():
                return False
            beats = [self._beats.get(str(s.future.key), (0, start)) for s in running if not s.future.done()]
            done = sum(len(share.numbers) for share in running if share.future.done()) + sum(
                n for n, _ in beats
            )
            heard = max([heard, *(when for _, when in beats)])
            progress.advance(done, total, "shards")
        return True

    def held(self) -> list[Held]:
        roster = self.roster(True)
        futures = [
            roster.submit(w, worker_tasks.held_after, self.shelf_on(roster, w), self.claimed)
            for w in sorted(roster.slots())
        ]
        return [Held(*future.result(self.settings.timeout)) for future in futures]


def _form_of(roster: Roster) -> Form:
    return "cuda" if roster.resource == "GPU" else "numba"


def _tree(roster: Roster, running: list[Running], merging: bytes | Future) -> Future:
    """Combine the shares a few at a time, each group on the worker of its first."""
    level = [(share.worker, share.future) for share in running]
    while True:
        groups = [level[first : first + FAN_IN] for first in range(0, len(level), FAN_IN)]
        level = [
            (
                group[0][0],
                roster.submit(
                    group[0][0], worker_tasks.merge_shares, merging, len(groups) == 1, *(f for _, f in group)
                ),
            )
            for group in groups
        ]
        if len(level) == 1:
            return level[0][1]
