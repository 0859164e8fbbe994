"""Which registers are counters and which are totals, as a sample of the meters shows."""

import numpy as np
import pandas as pd

from gpujobs.errors import InputError
from gpujobs.ingestion.inference import behaviour
from gpujobs.ingestion.inference.file_group import FileGroup
from gpujobs.ingestion.parsing.timezones import offsets_at
from gpujobs.ingestion.parsing.vocabulary import (
    is_total,
)
from gpujobs.ingestion.readings.staged import Interpretation
from gpujobs.ingestion.settings import UNITS
from gpujobs.storage.files import Json
from gpujobs.units import SECONDS_PER_DAY

# Falls per rise, between a series' successive values. These are rules of thumb.
CLEAR_COUNTER_FALLS = 0.01
MAX_COUNTER_FALLS = 0.06
MIN_USE_FALLS = 0.3
COUNTER_HEIGHT = 200  # usual rises; use is never so far above its own steps


def _only_rises(rows: pd.DataFrame) -> bool | None:
    """Return whether the values are a counter's, which hardly ever fall, or None if that is unclear."""
    rows = rows[~rows.duplicated(["series", "time"], keep=False)]
    series = rows["series"].to_numpy()
    values = rows["value"].to_numpy()
    steps = np.diff(values)[np.diff(series) == 0]
    rises = steps[steps > 0]
    falls = steps[steps < 0]
    if not len(rises) or len(falls) > MAX_COUNTER_FALLS * len(rises) + 1:
        if len(falls) > max(3, MIN_USE_FALLS * len(rises)):
            return False
        return None
    is_high = np.median(values) > COUNTER_HEIGHT * np.median(rises)
    if is_high and len(rises) >= 3 and len(falls) < len(rises) / 3:
        return True
    # A day that climbs and then drops back at midnight may be a ramp of use, and not a counter.
    if len(rises) >= 48 and len(falls) < CLEAR_COUNTER_FALLS * len(rises):
        return True
    return None


def _mostly_rises(rows: pd.DataFrame) -> bool:
    steps = rows.groupby("series")["value"].diff()
    return bool((steps > 0).sum() > max(10 * (steps < 0).sum(), 0.8 * steps.count(), 7))


def find_counters(kind: FileGroup, sample: pd.DataFrame, inferred: Json) -> set[int]:
    """Return the channels that are counters."""
    energies = {
        key: c
        for key, c in kind.channels.items()
        if not UNITS[c.unit][1] and c.flow not in ("reactive", "other")
    }
    if kind.settings.cumulative is None:
        given = kind.cumulative
    else:
        given = kind.settings.cumulative
    seen = {key: _only_rises(rows) for key, rows in sample.groupby("channel") if key in energies}
    earlier = kind.earlier.get("cumulative", {})
    found = set()
    inferred["cumulative"] = dict(earlier)
    for key, channel in energies.items():
        if not kind.settings.uses(channel.flow):
            continue
        label = f"{channel.flow} {channel.register}".strip()
        now = seen.get(key)
        before, looked = earlier.get(label, (None, None))
        if given is None and before is not None and now not in (None, before, looked):
            what = ["use in each interval", "a cumulative register"]
            raise InputError(
                f"{next(iter(kind.rows))} looks like {what[bool(now)]}, and the store's earlier files were "
                f"{what[before]}. Set read.cumulative to what this file has."
            )
        others = any(seen.values()) or any(was_cumulative for was_cumulative, _ in earlier.values())
        is_counter = next(verdict for verdict in (given, before, now, others) if verdict is not None)
        unknown = (given, before, now) == (None, None, None) and not others
        if unknown and _mostly_rises(sample[sample["channel"] == key]):
            kind.warn(
                "use_assumed",
                "The values seldom fall, as a register's do, and are taken as use. Confirm it with "
                "read.cumulative=false, or set read.cumulative=true.",
            )
        inferred["cumulative"][label] = is_counter, looked if now is None else now
        found |= {key} if is_counter else set()
    return found


def _use_by_register(meaning: Interpretation, rows: pd.DataFrame) -> pd.DataFrame:
    """Return each register's use as a column, by meter, time and local hour."""
    times = meaning.times
    counter = rows["channel"].isin(np.array(list(meaning.cumulative), np.uint64))
    time = rows["time"].to_numpy()
    local = time + (offsets_at(time, times.zone) if times.zoned and times.zone else rows["offset"])
    rows = rows.assign(
        value=rows["value"].mask(counter, rows.groupby("series")["value"].diff()),
        hour=local % SECONDS_PER_DAY / 3600,
    )
    return rows.pivot_table("value", ["meter", "time", "hour"], "channel", "last").abs()


def _check_added(kind: FileGroup, use: pd.DataFrame) -> None:
    """Refuse to add an unknown register that follows the sun, and warn of adding any other."""
    hours = use.index.get_level_values("hour").to_numpy()
    names = {key: kind.channels[key].register for key in use}
    doubtful = [key for key in use if kind.channels[key].doubtful]
    for key in (key for key in doubtful if behaviour.follows_sun(use[key].to_numpy(), hours)):
        raise InputError(
            f"{next(iter(kind.rows))}: “{names[key]}” runs only in daylight, as export does. If it is "
            f"export, set read.exports='{names[key]}'; else list all that count in read.imports."
        )
    if doubtful and not behaviour.take_turns([use[key].to_numpy() for key in use]):
        listed = "+".join(sorted(names.values()))
        if kind.settings.register:
            raise InputError(
                f"{next(iter(kind.rows))}: the codes in “{kind.settings.register}” may stand for different "
                f"things, such as fuels. List those that are electric use in read.imports, of {listed}."
            )
        kind.pins |= {"imports": listed} if kind.pins else {}
        kind.warn(
            "registers_added",
            f"The registers {listed.replace('+', ' and ')} are added, though nothing shows that all are use. "
            f"Confirm it with read.imports='{listed}', or list only those that are.",
        )


def find_totals(kind: FileGroup, meaning: Interpretation, sample: pd.DataFrame) -> set[int]:
    """Return the registers that are the sum of the others, and check those that will be added."""
    earlier = kind.earlier.get("totals", [])
    totals = {key for key, c in kind.channels.items() if is_total(c.register) or c.register in earlier}
    for flow in ("import", "export"):
        keys = {key for key, channel in kind.channels.items() if channel.flow == flow}
        keys = keys & totals or keys  # totals count alone, and are added to one another
        if len(keys) < 2:
            continue
        rows = sample[sample["channel"].isin(np.array(list(keys), np.uint64))]
        if rows["channel"].nunique() not in range(2, 25):
            continue
        use = _use_by_register(meaning, rows)
        use = use[use.notna().sum(axis=1).gt(1).groupby("meter").transform("any")].dropna(axis=1, how="all")
        found = len(totals)
        for key in () if keys <= totals else use:
            rest = use.drop(columns=key).sum(axis=1)[use[key] > 0]
            same = np.isclose(use[key][rest.index], rest, rtol=0.01, atol=0.002)
            if len(rest) > 7 and rest.std() > 0 and same.mean() > 0.95:
                kind.notes[
                    f"“{kind.channels[key].register}” is the sum of the other registers, and counts alone."
                ] = None
                totals.add(key)
                break
        if flow == "import" and len(totals) == found and len(use):
            _check_added(kind, use)
    return totals


def place_counters(kind: FileGroup, meaning: Interpretation, inferred: Json) -> None:
    """Settle whether a counter was read at its stamp, or at the end of the interval that its stamp starts."""
    given = kind.settings.stamp
    if given:
        later = given == "start"
    else:
        later = kind.earlier.get("read_later", False)
    meaning.read_later = bool(kind.parts) and later
    inferred["read_later"] = meaning.read_later
    spans = kind.parts and (kind.hint == "start" or meaning.times.lengths.any())
    if spans and not given and "read_later" not in kind.earlier:
        kind.warn(
            "register_stamp_assumed",
            "The register is taken as read at each row's stamp. Confirm it with read.stamp=end. If it was "
            "read at the end of the interval that the stamp starts, set read.stamp=start.",
        )
