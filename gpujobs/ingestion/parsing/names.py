"""What the name of a column of numbers says about them."""

import re

from gpujobs.ingestion.parsing.quantities import quantity_in, unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means, obis_in, plain_words


def _words(name: str) -> list[str]:
    return [word for word in plain_words(name).split() if not unit_in(word)]


def is_only_use(name: str) -> bool:
    """Say whether a name is that of use and of nothing else, as "Load (kW)" is."""
    return {means(word, "use") for word in _words(name)} == {True}


def has_role(name: str) -> bool:
    """Say whether a name hints at what a meter measures, and not at which meter it is."""
    only_a_unit = bool(unit_in(name)) and len(plain_words(name).split()) == 1 and len(name) > 1
    by_word = is_only_use(name) or means(name, "value", "power", "tariff", "total", "electricity")
    return only_a_unit or by_word or is_reactive(name) or flow_in(name) not in (None, "other")


def is_reactive(name: str) -> bool:
    """Say whether a name is clearly that of reactive or apparent energy or power."""
    if (stated := quantity_in(name)) and stated.sure:
        return stated.kind in ("reactive", "apparent")
    return means(name, "only_reactive") or (bool(obis_in(name)) and flow_in(name) == "reactive")


def is_only_a_quantity(name: str) -> bool:
    """Say whether all of a name's words say what is measured, as in "Gas use" and not in "Gas Lane"."""
    known = [bool(flow_in(word)) or means(word, "value", "use", "power", "total") for word in _words(name)]
    return is_reactive(name) or (all(known) and (bool(known) or has_role(name)) and not name.startswith("M3"))


def is_tariff(name: str) -> bool:
    """Say whether a name is that of one of a meter's tariff registers."""
    return means(name, "tariff") or name in ("GC", "CL") or bool(obis_in(name))


def names_a_quantity(name: str) -> bool:
    """Say whether a name has the word for a cost, the weather, a voltage or the like."""
    return any(means(text, "quantity", "conditions") for text in (name, re.sub(r"\d+", " ", name)))


def hints_at_another_quantity(name: str) -> bool:
    """Say whether a word or a mark in a name points to something other than electric energy."""
    stated = quantity_in(name)
    return names_a_quantity(name) or flow_in(name) == "other" or bool(stated and not stated.sure)


def is_index_name(name: str) -> bool:
    """Say whether a name is one that pandas gives to a saved index."""
    return bool(re.fullmatch(r"|index|level_0|Unnamed: 0(\.\d)*", name))


def is_statistic(name: str) -> bool:
    """Say whether a name is only that of a figure over other columns, as "Mean (kWh)" is."""
    return {means(word, "statistic") for word in _words(name)} == {True}


def pattern_of(name: str) -> str:
    """Return a name without its numbers and single letters, which is all that tells many meters apart."""
    return re.sub(r"\d+|(?<![^\W\d_])[A-Za-z](?![^\W\d_])", "#", name)
