"""A case must be read rightly, or else the keys that its refusal or its warnings name must mend it."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from gpujobs.compute.engines.engine import LocalEngine
from gpujobs.errors import InputError
from gpujobs.ingestion.pipeline import Ingestion, ingest
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.notices import warning_texts
from layouts.render import random_case, write

SOUND = ("right", "right, with a warning", "refused", "wrong, and warned of")


def is_true(case, folder):
    """Whether the store has the case's meters and no others, with every whole day as it was made."""
    found = pq.read_table(folder / "profiles")
    width = 1440 // case.traits["minutes"]
    meters = found["meter_id"].to_pylist()
    if found.num_columns != 2 + width or set(meters) != set(case.truth):
        return False
    kwh = np.column_stack([column.to_numpy() for column in found.columns[2:]])
    days = dict(zip(zip(meters, found["date"].cast("date32").to_pylist(), strict=True), kwh, strict=True))
    dates = case.truth.index.date
    return all(
        np.allclose(days.get((meter, date), np.nan), truth, rtol=1e-4, atol=1e-3)
        for date in set(dates)
        if (dates == date).sum() == width
        for meter, truth in zip(case.truth, case.truth.to_numpy()[dates == date].T, strict=True)
    )


def attempt(case, path, keys):
    """Return whether the reading is true (None if it is refused), what it said, and its pinning keys."""
    # Arrow closes what `is_true` read a moment later, and Windows cannot delete it until then.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        plan = Ingestion(ReadSettings(**keys), CleanSettings(), None, Path(name), Path(name, "work"))
        try:
            quality = ingest(LocalEngine(), [path], plan).quality
        except InputError as error:
            return None, str(error), {}
        said = " ".join(warning_texts(quality["notices"]))
        return is_true(case, Path(name)), said, quality["inputs"][0]["keys"]


def verdict(seed, check_pins=False):
    """Return one of SOUND, or a sentence on what went wrong."""
    case = random_case(seed)
    with tempfile.TemporaryDirectory() as name:
        path = write(case, Path(name))
        keys = dict(case.given)
        right, said, pins = attempt(case, path, keys)
        first = "refused" if right is None else SOUND[bool(said)] if right else SOUND[3]
        if case.is_ordinary and first != "right" and "day or the month" not in said:
            return f"an ordinary file is {first}: {said} {case.traits}"

        # A user follows the advice, and knows the true value of each key that it names.
        while not right:
            advised = {key: case.keys[key] for key in re.findall(r"read\.(\w+)", said) if key in case.keys}
            if advised.items() <= keys.items():
                return f"with {keys}, it is {'refused' if right is None else 'wrong'}: “{said}” {case.traits}"
            keys |= advised
            right, said, pins = attempt(case, path, keys)
        if check_pins:
            typed = {key: {"true": True, "false": False}.get(value, value) for key, value in pins.items()}
            right, said, _ = attempt(case, path, typed | {"strict": True})
            if not right:
                return f"its pinning keys {pins} fail: “{said}” {case.traits}"
    return first
