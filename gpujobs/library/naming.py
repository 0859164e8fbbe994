"""The user's own names for a library's segments."""

from collections.abc import Mapping
from dataclasses import replace

from gpujobs.errors import InputError
from gpujobs.library.model import ZERO_CLUSTER, Library
from gpujobs.library.result import ClusteringResult


def with_names(
    outcome: ClusteringResult, given: Mapping[int, str], previous: Library | None
) -> ClusteringResult:
    """Rename segments by number. The names that an earlier run was given stay while their numbers do."""
    library = outcome.library
    numbers = library.numbers.tolist()
    if unknown := given.keys() - {*numbers, ZERO_CLUSTER}:
        known = ", ".join(map(str, sorted(numbers)))
        raise InputError(
            f"names= has a name for segment {min(unknown)}, but the segments are {known}. Remove it."
        )
    earlier = previous.names_by_user if previous else {}
    own = {number: name for number, name in {**earlier, **given}.items() if number in numbers}
    if not own:
        return outcome
    names = [own.get(number, library.names[number]) for number in numbers]
    for position, number in enumerate(numbers):
        if number not in given and list(own.values()).count(names[position]) > int(number in own):
            names[position] += f" ({number})"  # the user has given its name to another
    learned = library.learned | {"names": names, "named_by_user": sorted(own)}
    patterns = replace(outcome.patterns, names=[*names, outcome.patterns.names[-1]])
    return replace(outcome, library=replace(library, learned=learned), patterns=patterns)
