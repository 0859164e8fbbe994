"""Which of one meter's series of numbers are its readings. Their values decide, and their names are hints."""

import itertools

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.inference import behaviour
from gpujobs.ingestion.inference.choice import AGAINST, BY_KEY, FEW, MANY, SILENT, Choice
from gpujobs.ingestion.parsing.names import has_role, is_only_a_quantity, is_tariff, names_a_quantity
from gpujobs.ingestion.parsing.quantities import is_power, unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, is_register_name, means, obis_in
from gpujobs.notices import notice

MULTIPLES = (2, 4, 6, 12, 1000, 2000, 4000)  # from kWh to kW, Wh or W


def _rank(choice: Choice, column: int) -> tuple[int, bool]:
    return choice.claim(column), not is_power(choice.names[column])


def _echo(choice: Choice, ours: int, theirs: int) -> str | None:
    """Say how one series only repeats another, if it does and the other is the better one to read."""
    own = choice.numbers[ours]
    other = choice.numbers[theirs]
    name = choice.label(theirs)
    if behaviour.holds_sums_of(own, other):
        return f"it holds the sums of {name} over longer intervals"

    # A rise that is blank where its counter stands still would be filled as a gap, so the counter is read.
    more_blanks = np.isnan(own).sum() - np.isnan(other).sum()
    if more_blanks > 3 and behaviour.is_rise_of(own, other, 1):
        return f"it is the rise of {name}"
    for lag in (1, 0) if more_blanks >= -3 else (0,):
        if behaviour.is_rise_of(other, own, lag):
            choice.rises_end = bool(lag)
            return f"it is the running total of {name}"
    if is_tariff(choice.names[ours]) or not (factor := behaviour.multiple_of(own, other)):
        return None
    in_another_unit = (
        _rank(choice, ours) == _rank(choice, theirs) and np.isclose(factor, MULTIPLES, rtol=0.005).any()
    )
    if in_another_unit or _rank(choice, ours) < _rank(choice, theirs):
        return f"it is {factor:.3g} times {name}"
    return None


def without_echoes(choice: Choice, rivals: list[int]) -> list[int]:
    """Leave out the series that are another's sums, running total or multiple, and return the rest."""
    for ours, theirs in itertools.permutations(rivals[:MANY], 2):
        if ours in choice.names and theirs in choice.names and (reason := _echo(choice, ours, theirs)):
            choice.leave_out(ours, reason, True)
    return choice.remaining(rivals)


def _is_lively(numbers: np.ndarray) -> bool:
    return behaviour.level(numbers) > 0 and not behaviour.is_steady(numbers)


def _without_constants(choice: Choice, rivals: list[int]) -> list[int]:
    """Leave out the series that never change beside one that does, unless they are resting registers."""
    lively = [c for c in rivals if _is_lively(choice.numbers[c])]
    counters = any(behaviour.is_counter(choice.numbers[c]) for c in lively)
    for c in [c for c in rivals if lively and c not in lively]:
        steady = behaviour.is_steady(choice.numbers[c])
        resting = is_register_name(choice.names[c]) and (counters or not steady)
        if not resting and (steady or choice.claim(c) <= max(map(choice.claim, lively))):
            outranked = choice.claim(c) < max(map(choice.claim, lively))
            choice.leave_out(c, "it never changes", outranked)
    return choice.remaining(rivals)


def _without_parts(choice: Choice, rivals: list[int]) -> list[int]:
    """Leave out the series that add up to another."""
    for total in sorted(rivals, key=lambda c: -behaviour.level(choice.numbers[c]))[:FEW]:
        others = [c for c in choice.remaining(rivals) if c != total and total in choice.names]
        found = behaviour.parts_of(choice.numbers[total], [choice.numbers[c] for c in others])
        parts = [others[place] for place in found]
        named = bool(parts) and means(choice.names[total], "total")
        if named and not all(
            is_only_a_quantity(choice.names[c]) or is_tariff(choice.names[c]) for c in parts
        ):
            text = (
                f"“{choice.label(total)}” is read in place of its parts. If those are meters, set "
                "read.shape=wide, and name them with read.value."
            )
            choice.assumed.append(notice("total_for_parts", text))
        for c in parts:
            choice.leave_out(c, f"it is a part of {choice.label(total)}", named)
            choice.has_parts = True
    return choice.remaining(rivals)


def _without_the_unlikely(choice: Choice, rivals: list[int]) -> list[int]:
    """Leave out the series that behave as no use does, and then those whose names claim less."""
    for c in rivals:
        others = [other for other in choice.remaining(rivals) if other != c]
        if others and choice.claim(c) == SILENT and (odd := choice.oddity(c, others)):
            choice.leave_out(c, odd.reason)
    best = max(choice.remaining(rivals), key=lambda c: _rank(choice, c))
    for c in choice.remaining(rivals):
        if c == best or choice.take_turns([best, c]):
            continue
        if is_power(choice.names[c]) and not is_power(choice.names[best]):
            choice.leave_out(c, "it is a power, and there is a column of energy", True)
        elif choice.claim(c) < choice.claim(best):
            choice.leave_out(c, f"{choice.label(best)} is likelier to hold the readings")
    return choice.remaining(rivals)


def _add_or_refuse(choice: Choice, rivals: list[int]) -> None:
    """Let several series of one flow be added if their values or all their names show registers."""
    names = [choice.names[c] for c in rivals]
    labels = list(map(choice.label, rivals))
    codes = list(filter(None, map(obis_in, names)))
    by_name = all(map(is_tariff, names)) and len(set(codes)) == len(codes)
    by_values = choice.take_turns(rivals)
    if not (by_values or by_name) or any(name and names.count(name) > 1 for name in names):
        liveliest = max(rivals, key=lambda c: len(np.unique(choice.numbers[c])))
        raise InputError(
            f"{choice.columns.table.source.name}: the readings may be {', '.join(labels[:12])}. Choose one, "
            f"as in read.value='{choice.label(liveliest)}', or add registers with read.value=A+B, and name "
            "any export with read.exports. If they are meters, set read.shape=wide and read.value=A+B."
        )
    lively = [c for c in rivals if _is_lively(choice.numbers[c])]
    if not (by_name and choice.take_turns(lively or rivals)):
        choice.assumed.append(
            notice(
                "columns_added",
                f"{' and '.join(labels)} are added as registers of one meter. Confirm it with "
                f"read.value='{'+'.join(labels)}'. If each is a meter, set read.shape=wide.",
            )
        )


def _find_exports(choice: Choice) -> None:
    """Take a series that follows the sun as export, and doubt one that is called export and does not."""
    imports = [c for c in choice.names if choice.flow(c) == "import"]
    unnamed = [c for c in imports if choice.claim(c) != BY_KEY and not means(choice.names[c], "use")]
    sunny = [c for c in unnamed if behaviour.follows_sun(choice.numbers[c], choice.hours)]
    found = [c for c in sunny if not flow_in(choice.names[c])]
    tariffs = found and all(is_tariff(choice.names[c]) for c in imports) and choice.take_turns(imports)
    others = [c for c in imports if c not in found]
    if found and others and not any(behaviour.level(choice.numbers[c]) or choice.names[c] for c in others):
        _add_or_refuse(choice, imports)  # zeros without a name are no evidence of use
    for c in found if others and not tariffs else ():
        choice.flows[c] = "export"
        choice.assumed.append(
            notice(
                "export_assumed",
                f"“{choice.label(c)}” follows the sun, and is taken as export. Confirm it with "
                f"read.exports='{choice.label(c)}', or name the columns of use with read.imports.",
            )
        )
    use_is_named = any(has_role(choice.names[c]) or choice.claim(c) == BY_KEY for c in imports)
    for c, name in choice.names.items():
        at_night = behaviour.level(choice.numbers[c][choice.hours < 3]) > 0
        may_be_a_place = choice.flow(c) == "export" and not (is_only_a_quantity(name) or is_tariff(name))
        doubtful = may_be_a_place or (choice.flow(c) in ("export", "net") and not use_is_named)
        if at_night and doubtful and choice.claim(c) != BY_KEY:
            choice.assumed.append(
                notice(
                    "flow_from_name",
                    f"“{choice.label(c)}” is taken as {choice.flow(c)} by its name alone. Confirm it with "
                    "read.value. If each column is a meter, set read.shape=wide.",
                )
            )


def as_one_meter(choice: Choice) -> None:
    """Sort the series into flows, and keep those that hold each flow's energy once."""
    for c in [c for c in choice.names if choice.claim(c) == AGAINST]:
        electric = unit_in(choice.names[c]) and flow_in(choice.names[c]) != "other"
        rivals = [other for other in choice.names if other != c and choice.flow(other) == choice.flow(c)]
        if not electric or any(choice.claim(other) != AGAINST for other in rivals):
            name = choice.names[c]
            proven = (names_a_quantity(name) and not electric) or is_only_a_quantity(name)
            choice.leave_out(c, "its name is that of another quantity", proven)
    _find_exports(choice)
    for flow in ("import", "export", "net"):
        rivals = [c for c in choice.names if choice.flow(c) == flow]
        if named := [c for c in rivals if choice.claim(c) == BY_KEY]:
            for c in (c for c in rivals if c not in named and flow == "import"):
                choice.leave_out(c, "read.imports does not name it", True)
        elif choice.columns.settings.uses(flow):
            for narrow in (_without_constants, without_echoes, _without_parts, _without_the_unlikely):
                if len(rivals) > 1:
                    rivals = narrow(choice, rivals)
            if len(rivals) > 1:
                _add_or_refuse(choice, rivals)
