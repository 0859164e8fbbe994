"""Which worker has which shards. Each has a few runs of neighbours, and keeps them from pass to pass."""

from collections.abc import Mapping

Placement = dict[str, list[range]]
MOST_RANGES_A_WORKER = 4  # on average; beyond this the shards are dealt afresh


def balanced(before: Placement, slots: Mapping[str, int], count: int) -> Placement:
    """Share `count` shards among workers in proportion to their slots, moving as few as possible."""
    if sum(map(len, before.values())) > MOST_RANGES_A_WORKER * len(slots):
        before = {}
    # The fullest come first, so that they get the odd shards and nothing moves when nothing has changed.
    total, held = sum(slots.values()), {worker: sum(map(len, before.get(worker, []))) for worker in slots}
    quotas = {worker: count * own // total for worker, own in slots.items()}
    for worker in sorted(slots, key=lambda w: (quotas[w] - held[w], w))[: count - sum(quotas.values())]:
        quotas[worker] += 1

    after: Placement = {}
    free = [own for worker, ranges in before.items() if worker not in slots for own in ranges]
    for worker in sorted(slots):
        after[worker], surplus = _split(before.get(worker, []), quotas[worker])
        free += surplus
    free = _joined(free) if before else [range(count)]
    for worker, ranges in after.items():
        gained, free = _split(free, quotas[worker] - sum(map(len, ranges)))
        after[worker] = _joined(ranges + gained)
    return after


def _split(ranges: list[range], count: int) -> tuple[list[range], list[range]]:
    first, rest = [], []
    for own in ranges:
        first.append(own[:count])
        rest.append(own[count:])
        count -= len(first[-1])
    return [own for own in first if own], [own for own in rest if own]


def _joined(ranges: list[range]) -> list[range]:
    joined: list[range] = []
    for own in sorted(ranges, key=lambda own: own.start):
        joined.append(range(joined.pop().start, own.stop) if joined and joined[-1].stop == own.start else own)
    return joined


def shares(placement: Placement, slots: Mapping[str, int], wanted: range) -> list[tuple[str, range]]:
    """Cut the wanted shards into one run for each slot of the workers that have them, in order."""
    found = []
    for worker, ranges in placement.items():
        for own in ranges:
            common = range(max(own.start, wanted.start), min(own.stop, wanted.stop))
            parts = min(slots[worker], len(common))
            found += [
                (worker, common[len(common) * i // parts : len(common) * (i + 1) // parts])
                for i in range(parts)
            ]
    return sorted(found, key=lambda share: share[1].start)
