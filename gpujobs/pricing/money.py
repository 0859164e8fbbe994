"""The currency that a table of prices names, and sums of money in it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_SIGNS = {"£": "GBP", "€": "EUR", "euro": "EUR", "euros": "EUR", "$": "$"}
_HUNDREDTHS = {"p": "GBP", "pence": "GBP", "rp": "CHF", "rappen": "CHF"}
_CODES = re.compile(
    "gbp|eur|usd|aud|nzd|cad|chf|sek|nok|dkk|pln|czk|huf|ron|zar|jpy|cny|inr|krw|brl|mxn|sgd|hkd"
)
_CENTS = {"c", "ct", "cent", "cents", "øre", "öre"}


class Currency(NamedTuple):
    name: str = ""
    scale: float = 1.0  # from the prices' unit times kWh, to this currency


def currency_in(texts: Iterable[str]) -> Currency:
    """Read a currency from a header or a unit, such as price_eur_per_mwh or p/kWh.

    Its name is "" if none is given.
    """
    words = re.findall(r"[£€$]|[^\W\d_]+", " ".join(texts).lower())
    per_kwh = 1e-3 if "mwh" in words else 1.0
    codes = [word.upper() for word in words if _CODES.fullmatch(word)] + [
        _SIGNS[w] for w in words if w in _SIGNS
    ]
    # A lone p or c could be anything, unless a unit of energy goes with it.
    small = [
        w for w in words if (w in _HUNDREDTHS or w in _CENTS) and (len(w) > 2 or {"kwh", "mwh"} & set(words))
    ]
    if small and (name := next(iter(codes), _HUNDREDTHS.get(small[0]))):
        return Currency(name, per_kwh / 100)
    return Currency(codes[0] if codes else ("cents" if small else ""), per_kwh if codes or small else 1.0)
