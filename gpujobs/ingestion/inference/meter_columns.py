"""Whether the series of a table without ids are a meter each, and which of them are no meters."""

import itertools
import re
from collections import Counter

from gpujobs.ingestion.inference import behaviour
from gpujobs.ingestion.inference.choice import FEW, MANY, Choice, Oddity
from gpujobs.ingestion.inference.value_columns import without_echoes
from gpujobs.ingestion.parsing.names import (
    has_role,
    hints_at_another_quantity,
    is_only_a_quantity,
    is_only_use,
    is_reactive,
    is_statistic,
    is_tariff,
    names_a_quantity,
    pattern_of,
)
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means, plain_words
from gpujobs.notices import notice

SIZE_RATIO = 10_000  # between the largest and the smallest meter of a small table
CONFIRM = "Confirm it with read.shape=wide, or name the columns of readings with read.value."


def _names_say_meters(choice: Choice) -> bool:
    names = list(choice.names.values())
    if len(names) < 2 or not all(names) or len(set(names)) < len(names) <= FEW:
        return False
    if len(set(map(pattern_of, names))) == 1:
        return not any(is_tariff(name) or (flow_in(name) and re.search("[+-]", name)) for name in names)
    # Only a name that claims to be the use of one meter speaks against many meters.
    claims = [c for c, name in choice.names.items() if has_role(name) and choice.flow(c) == "import"]
    claims = [c for c in claims if not means(choice.names[c], "total", "quantity")]
    plain = {c: name for c, name in choice.names.items() if not has_role(name)}
    if not claims:
        return len(plain) > 1
    lively = {c: name for c, name in plain.items() if not behaviour.is_steady(choice.numbers[c])}
    places = set(map(choice.decimals, claims))
    votes = [
        pattern_of(name)
        for c, name in lively.items()
        if not names_a_quantity(name) and (len(lively) > MANY or choice.decimals(c) in places)
    ]
    numbered = len(votes) > len(set(votes)) >= len(claims)
    if len(votes) <= MANY and not numbered and any(is_only_use(choice.names[c]) for c in claims):
        return False
    units_alike = any(map(unit_in, lively.values())) or not any(unit_in(choice.names[c]) for c in claims)
    return (numbered or len(votes) >= max(len(claims), FEW)) and (units_alike or len(votes) > MANY / 2)


def _is_one_family(choice: Choice) -> bool:
    """Say whether the series are many, or are named alike, or have the same decimals and like sizes."""
    names = list(choice.names.values())
    shared_words = set.intersection(*(set(plain_words(name).split()) for name in names))
    numbered = len(set(map(pattern_of, names))) == 1 and not all(map(str.isalpha, names))
    if len(names) > MANY or shared_words or numbered:
        return True
    levels = {c: level for c in choice.names if (level := behaviour.level(choice.numbers[c]))}
    like_sizes = max(levels.values(), default=0) <= SIZE_RATIO * min(levels.values(), default=0)
    return like_sizes and len(set(map(choice.decimals, levels))) < 2


def _is_total(choice: Choice, column: int) -> bool:
    name = choice.names[column]
    peers = [choice.numbers[c] for c in choice.names if c != column]
    if len(peers) < 2 or (parts := behaviour.parts_of(choice.numbers[column], peers)) == []:
        return means(name, "total") and is_only_a_quantity(name) and bool(peers)
    one_shape = behaviour.multiple_of(peers[parts[0]], peers[parts[1]]) is not None
    return means(name, "total") or not one_shape


def _oddity(choice: Choice, column: int, others: list[int]) -> Oddity | None:
    """Say how a series is unlike a meter, by its numbers or else by its name."""
    name = choice.names[column]
    if is_reactive(name):
        return Oddity("it is reactive", is_plain=True, is_proven=True)
    if is_statistic(name):
        return Oddity("its name is that of a statistic", is_plain=name != "Max")  # who may be a tenant
    odd = choice.oddity(column, others) if others else None
    if odd and odd.is_plain:
        return odd
    if not is_only_a_quantity(name) or means(name, "total"):
        return odd
    flow = flow_in(name)
    is_another_flow = flow not in (None, "import") and len(others) <= FEW
    return Oddity("its name is that of a quantity", flow == "reactive" or is_another_flow, is_by_name=True)


def _without_other_things(choice: Choice) -> None:
    """Leave out the series that are no meters. One that is numbered like others stays, as M3 does."""
    patterns = Counter(map(pattern_of, choice.names.values()))
    mains = Counter(
        pattern_of(name) for c, name in choice.names.items() if behaviour.is_mains(choice.numbers[c])
    )
    many = len(choice.names) > MANY
    mostly_alike = max(patterns.values()) > 0.8 * len(choice.names)
    for ours, theirs in itertools.permutations([] if many else list(choice.names), 2):
        rises = (behaviour.is_rise_of(choice.numbers[theirs], choice.numbers[ours], lag) for lag in (0, 1))
        if len(choice.remaining([ours, theirs])) == 2 and any(rises):
            choice.leave_out(ours, f"it is the running total of {choice.label(theirs)}", True)
    for column, name in list(choice.names.items()):
        says_what = is_reactive(name) or (names_a_quantity(name) and len(patterns) > 1)
        all_mains = mains[pattern_of(name)] == patterns[pattern_of(name)]  # as U1, U2 and U3 are
        alike = patterns[pattern_of(name)] > 1 and not (says_what or all_mains)
        hinted = all_mains or has_role(name) or is_statistic(name) or hints_at_another_quantity(name)
        if many and (alike or not (mostly_alike or hinted)):
            continue
        others = [c for c in choice.names if c != column]
        odd = _oddity(choice, column, others)
        if odd is None:
            continue
        if odd.is_plain and not alike:
            choice.leave_out(column, odd.reason, odd.is_proven)
        elif not (alike and odd.is_by_name):
            choice.assumed.append(
                notice("odd_column_as_meter", f"“{name}” is taken as a meter, though {odd.reason}. {CONFIRM}")
            )
    largest = sorted(choice.names, key=lambda c: -behaviour.level(choice.numbers[c]))[:FEW]
    for column in dict.fromkeys(largest + [c for c, name in choice.names.items() if means(name, "total")]):
        if _is_total(choice, column):
            choice.leave_out(column, "it is the total of other columns", means(choice.names[column], "total"))


def as_meters(series: Choice) -> Choice | None:
    """Take the series as a meter each, or return None if they are the quantities of one meter."""
    if not series.columns.middle and not _names_say_meters(series):
        return None
    choice = series.copy()
    _without_other_things(choice)
    names = list(choice.names.values())
    alike = len(set(map(pattern_of, names))) == 1
    if not alike and len(names) <= FEW and len(without_echoes(choice.copy(), list(choice.names))) < 2:
        return None
    if len(names) < 2 or (len(names) <= FEW and choice.take_turns(list(choice.names))):
        return None
    is_family = _is_one_family(choice)
    has_mains = any(behaviour.is_mains(series.numbers[c]) for c in series.names)
    if not is_family and (has_mains or len(choice.left_out) >= len(names)):  # they measure different things
        return None
    phases = any(re.search(r"\b(l|phase ?)1\b", plain_words(name)) for name in names)
    if not is_family or (len(names) <= FEW and (not alike or phases or any(map(has_role, names)))):
        choice.assumed.append(
            notice(
                "columns_as_meters",
                f"{series.columns.listed(list(choice.names))} are taken as a meter each. {CONFIRM}",
            )
        )
    choice.column_a_meter = True
    return choice
