"""The currency that a table of prices names, and sums of money in it."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from gpujobs.errors import InputError
from gpujobs.ingestion.parsing.quantities import quantity_in

_SIGNS = {"£": "GBP", "€": "EUR", "euro": "EUR", "euros": "EUR", "$": "$"}
_HUNDREDTHS = {"p": "GBP", "pence": "GBP", "rp": "CHF", "rappen": "CHF"}
_CODES = re.compile(
    "gbp|eur|usd|aud|nzd|cad|chf|sek|nok|dkk|pln|czk|huf|ron|zar|jpy|cny|inr|krw|brl|mxn|sgd|hkd"
)
_CENTS = {"c", "¢", "ct", "cent", "cents", "øre", "öre", "snt"}
_OF_TIME = r"h|hr|hour|hh|half|interval|slot|period"


class Currency(NamedTuple):
    name: str = ""
    scale: float = 1.0  # from the prices' unit times kWh, to this currency

    @property
    def rate_unit(self) -> str:
        """Name the unit of the prices, such as p/kWh."""
        coin = {"GBP": "p", "CHF": "Rp"}.get(self.name, f"{self.name} cents")
        for per, kwh in (("kWh", 1), ("MWh", 1000)):
            for name, share in ((self.name, 1), (coin, 0.01)):
                if self.name and math.isclose(self.scale, share / kwh):
                    return f"{name}/{per}"
        return "price units"


def kwh_priced(unit: str) -> float | None:
    """Return how many kWh a price is for, or None if its unit does not say."""
    stated = quantity_in(unit)
    of_energy = stated is not None and stated.kind in ("energy", "per_energy") and stated.unit.endswith("h")
    if stated and of_energy and stated.times == 1:
        return stated.factor
    return None


def currency_in(texts: Iterable[str]) -> Currency:
    """Read a currency from a header or a unit, such as price_eur_per_mwh or p/kWh.

    Its name is "" if none is given. Raise InputError for a price of something other than a unit of energy.
    """
    text = " ".join(texts)
    words = re.findall(r"[£€$¢]|[^\W\d_]+", text.lower())
    per = kwh_priced(text)
    codes = [word.upper() for word in words if _CODES.fullmatch(word)] + [
        _SIGNS[w] for w in words if w in _SIGNS
    ]

    # A lone p or c could be anything, unless a unit of energy goes with it.
    small = [w for w in words if (w in _HUNDREDTHS or w in _CENTS) and (len(w) > 2 or per)]
    money = "|".join(map(re.escape, [*_SIGNS, *_HUNDREDTHS, *_CENTS, *_CODES.pattern.split("|")]))
    under = re.search(
        rf"(?<![^\W\d_])(?:{money})[ _]*(?:/|per[ _])[ _]*(?!(?:{_OF_TIME})\b)(\w)", text.lower()
    )
    if under and (not per or under[1].isdigit()):
        raise InputError(
            f"The unit of the prices, “{text}”, is not understood as money for a unit of energy. Convert "
            "them if need be, and give their unit as tables.unit, such as EUR/MWh."
        )
    per_kwh = 1 / (per or 1)
    if small:
        name = next(iter(codes), _HUNDREDTHS.get(small[0]))
        if name:
            return Currency(name, per_kwh / 100)
        return Currency("cents", per_kwh)
    if codes:
        return Currency(codes[0], per_kwh)
    return Currency()


def factor_between(our_unit: str, their_unit: str) -> float | None:
    """Return what turns prices in their unit into ours, or None if the two are different currencies."""
    ours, theirs = currency_in([our_unit]), currency_in([their_unit])
    if not (ours.name and theirs.name):
        our_kwh, their_kwh = map(kwh_priced, (our_unit, their_unit))
        if our_kwh and their_kwh:
            return our_kwh / their_kwh
        return 1.0
    (our_name, own), (their_name, other) = map(in_main_unit, (our_unit, their_unit))
    if not may_be_same(our_name, their_name):
        return None
    return other / own


def in_main_unit(unit: str) -> tuple[str, float]:
    """Return the currency of a price's unit, or "", and the factor to that currency per kWh."""
    currency = currency_in([unit])
    if currency.name == "cents":
        return "", currency.scale / 100
    if currency.name:
        return currency
    return "", 1 / (kwh_priced(unit) or 1)


def may_be_same(ours: str, theirs: str) -> bool:
    """Return whether two names may be those of one currency. A name is "" if it is not known."""
    names = {ours, theirs} - {""}
    dollars = "$" in names and all(name == "$" or name.endswith("D") for name in names)
    return len(names) < 2 or dollars
