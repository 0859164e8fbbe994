"""The one reader of units, for readings, prices, bills, ratings and temperatures."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from gpujobs.ingestion.parsing.vocabulary import means, plain_text, plain_words
from gpujobs.ingestion.settings import UNITS

ELECTRIC = ("energy", "power")
_SPELLINGS = {
    r"(?i)\b(?:(k)ilo|(m)ega|(g)iga)? ?watts?[ -]?(?:hours?|stunden?|heures?|uur|hora)\b": r"\1\2\3Wh",
    r"(?i)\b(?:(k)ilo|(m)ega|(g)iga)? ?watts?\b": r"\1\2\3W",
    r"(?i)кВт[ ·*.-]?(?:ч|год)|千瓦[时時]": " kWh ",
    r"(?i)МВт[ ·*.-]?(?:ч|год)|兆瓦[时時]": " MWh ",
    r"(?i)\bВт[ ·*.-]?(?:ч|год)": " Wh ",  # noqa: RUF001
    r"(?i)кВт|千瓦": " kW ",
    r"(?i)МВт|兆瓦": " MW ",
    r"(?i)(wh)(?:e|el|r|rs|s)(?![a-z])": r"\1",
    r"(?i)(w)\*h": r"\1h",
    r"(?i)(?<![a-z])([kmg]?w)(?:[·*.-](?:hr|hour)s?\b|[ _]?(?:hr|hour)s?(?= *[)\]]|$))": r"\1h",
    "daWh": "dawh",
    r"(?i)百万 *kW": " GW",
    r"(?i)千 *kW": " MW",
    r"(?<=[\u3000-\ud7ff])(?=[A-Za-z])": " ",
    r"(?i)(?<![十百千])万 *kW": " 万kW",
    r"[$€£¢¥₹]": " money ",
    r"[°º]": " deg ",
    "%": " percent ",
    "/": " per ",
}
_OTHER_UNITS = {
    "reactive": r"[km]?varh?|[km]?vah",
    "apparent": r"[km]?va",
    "temperature": r"deg ?[cfk]|degrees? [cfk]|celsius|fahrenheit|kelvin",
    "current": r"amps?|amperes?|ka$",
    "voltage": r"volts?|kv",
    "unknown": r"(?:h|da|t)wh|milliwatts?|[kmg]j|joules?|(?:k|mm)?btu|kcal|pulses?|impulse?s?",
    "other": r"n?m3|ft3|ccf|mcf|therms?|lit(?:re|er)s?|gal(?:lons?)?|percent|hz|hpa|kg|money|eur|gbp|usd",
}
_LETTERS = {"A": "current", "V": "voltage", "C": "temperature", "F": "temperature", "K": "temperature"}
_MONEY = re.compile(r"money|eur|euros?|gbp|usd|aud|nzd|cad|chf|[dns][kok]k|pln|czk|cents?|ct|pence|p|c|ore")
# A scale next to a unit that _SCALES does not read, in `plain_words`.
_UNREAD_SCALE = re.compile(
    r"(\b(thousands?|millions?|billions?|tsd|tausend|mio|mrd|mln|mil|miles|milliers|migliaia|tys|тыс|млн|lakhs?"
    r"|x?10 \d|x?1?000s?|x?1e\d)|[十百千万萬億亿천만]) (of |de |di )?万?[kmg]?wh?\b"
    r"|\b[kmg]?wh? (in )?(thousands|millions|per 10+|x? ?10 \d|x? ?1e\d|000s?)$"
)
# Units that differ from one of UNITS only by a small letter or by their span of time.
_LOOKALIKE = re.compile(
    r"(?<![A-Za-z])mWh?(?![a-z])|(?i:(?:watt[ -]?|\b[km]?w[·*-])(?:sec|second|minute)s?\b)"
    r"|\bW[ ·*.-]min\b|W[·*]s\b"
)
_SCALES = (
    r"(?:[(\[,]|\bin |^) *[x×*]? *(0[.,]0*1|1/10+|10+) *(?:[kmg]?wh?|°? ?[cf]|deg\w*)\b",
    r"(?:wh?|°c) *[x×*] *(0[.,]0*1|10+)\b",
    r"\bwh?\b.*[(\[] *[x×*] *(0[.,]0*1|10+)\b|kwh?\b.*[(\[] *[x×*] *(0[.,]0*1|10+)\b",
)


class Quantity(NamedTuple):
    """What a label says of the numbers under it."""

    kind: str  # energy, power, per_energy, or one of _OTHER_UNITS
    unit: str  # in lower case; for per_energy, the energy
    times: float = 1.0  # a scale that stands beside the unit, as in "0.1 °C"
    sure: bool = True  # false for a mark that may be part of a name, as in "Flat (A)" and "M3"

    @property
    def factor(self) -> float:
        """Return how many kWh, kW, kVA or A there are in one of the unit."""
        if self.kind == "current":
            return 1000.0 if self.unit == "ka" else 1.0
        return UNITS[re.sub("va$", "w", self.unit)][0]


def _scale(label: str) -> float:
    for pattern in _SCALES:
        if found := re.search(pattern, label.lower()):
            top, _, bottom = next(filter(None, found.groups())).replace(",", ".").partition("/")
            return float(top) / float(bottom or 1)
    return 1.0


def _electric(words: list[str], place: int) -> Quantity:
    """Read a unit of energy or power together with the words on each side of it."""
    unit = words[place]
    before = words[:place]
    after = " ".join(words[place + 1 :])
    if before[-1:] == ["per"] and len(before) > 1:
        top = before[-2]
        short = len(top) <= 4 and top != "e" and not means(top, "value", "tariff", "import", "export", "net")
        if (unit.endswith("h") and short) or means(" ".join(before), "price", "quantity") or top == "money":
            return Quantity("per_energy", unit)
    if before and unit.endswith("h") and len(before[-1]) > 1 and _MONEY.fullmatch(before[-1]):
        return Quantity("per_energy", unit)
    if re.match(r"per (m2|m|sq\w*|ft2|kwp|kw|a|year|yr|annum)\b", after):
        return Quantity("other", f"{unit}/{after.split()[1]}")
    if unit.endswith("h") and re.match(r"per (h|hr|hour)$", after):
        unit = unit[:-1]
    return Quantity("power" if UNITS[unit][1] else "energy", unit)


@lru_cache(maxsize=1 << 16)
def quantity_in(label: str) -> Quantity | None:
    """Return the quantity whose unit a label states, or None if it states none.

    >>> quantity_in("Wirkleistung [kW]").kind, quantity_in("pörssi snt/kWh").kind
    ('power', 'per_energy')
    """
    label = re.sub("(?<=10)(?=[²³⁴⁶])", "^", label)
    text = label = plain_text(label.replace("³", "3 ").replace("º", "°"))
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, plain, text)
    words = plain_words(text).split()
    for unit in UNITS:
        if unit in words and (unit != "gw" or re.search(r"[(\[]GW[)\]]|^GW$|百万", label)):
            stated = _electric(words, words.index(unit))._replace(times=_scale(label))
            unread_scale = stated.times == 1 and _UNREAD_SCALE.search(" ".join(words))
            if stated.kind in ELECTRIC and (unread_scale or _LOOKALIKE.search(label)):
                return Quantity("unknown", unit)
            return stated
    for kind, pattern in _OTHER_UNITS.items():
        if found := re.search(rf"\b(?:{pattern})\b", " ".join(words)):
            sure = not re.search(r"(?<![(\[])(M3|VA|Va|Amp|Gal|KG|MJ|GJ|KV|Ka)(?![a-zA-Z)\]])", label)
            return Quantity(kind, found[0].replace(" ", ""), _scale(label), sure)
    letter = re.search(r"[(\[](?:0[.,]1 )?([AVCFK])[)\]]|_([AVCFKavcfk])$|^([AVCFK])$", label)
    if letter and (mark := next(filter(None, letter.groups())).upper()):
        return Quantity(_LETTERS[mark], mark.lower(), _scale(label), False)
    return None


def unit_in(*labels: str) -> str | None:
    """Return the first unit of electric energy or power that these labels state."""
    quantities = filter(None, map(quantity_in, labels))
    return next((quantity.unit for quantity in quantities if quantity.kind in ELECTRIC), None)


def units_of_meters(names: Sequence[str]) -> list[str]:
    """Return the unit in each meter's name, or a whole name whose unit is scaled or not understood.

    Outside brackets a unit counts only if all the names have one, since "MW Foods" and "Block W" are names.
    """
    stated = [quantity_in(name) for name in names]
    in_all = all(stated)
    labels: dict[Quantity, str] = {}
    units = []
    for name, quantity in zip(names, stated, strict=True):
        in_brackets = quantity_in(" ".join(re.findall(r"[(\[]\D*?[)\]]", name)))  # "(5 kW)" is a rating
        if not (quantity and quantity.sure and (in_all or in_brackets)):
            units.append("")
        elif quantity.kind in ELECTRIC and quantity.times == 1:
            units.append(f"({written_unit(quantity.unit)})")
        else:
            units.append(labels.setdefault(quantity, name))
    return units


def is_unit(text: str) -> bool:
    """Say whether a text is a unit and nothing else, as "[kWh]" and "°C" are."""
    words = plain_words(text).split()
    stated = quantity_in(text)
    alone = len(words) < 2 or (len(words) == 2 and "/" in text)
    return stated is not None and alone and not text[0].isdigit()


def split_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as "250 kVA" into its number and its unit. Any other cell has no unit."""
    found = re.fullmatch(r"(-?[\d.,]*\d)\s*([^\d\s.,]\S*)", cell)
    if found and is_unit(found[2]):
        return (found[1], found[2])
    return (cell, "")


def is_foreign(label: str) -> bool:
    """Say whether a label clearly states the unit of something that no electricity meter counts."""
    found = quantity_in(label)
    return (
        found is not None and found.sure and found.kind not in (*ELECTRIC, "reactive", "apparent", "unknown")
    )


def is_power(name: str) -> bool:
    """Say whether a name is that of a power, by its unit or else by its words or its OBIS code."""
    if unit := unit_in(name):
        return UNITS[unit][1]
    return means(name, "power") or bool(re.search(r"(?:^|\W)(?:P[+-]|[+-]P|[12]\.[57]\.0)(?:\W|$)", name))


def written_unit(unit: str) -> str:
    """Write one of UNITS as it is printed."""
    return unit.replace("w", "W").replace("m", "M").replace("g", "G")
