"""What each kind of file means, settled from all its stamps and confirmed on a sample of its meters."""

from collections import Counter
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpujobs.compute.shards import add
from gpujobs.errors import InputError
from gpujobs.ingestion.formats.tabular import BLOCK
from gpujobs.ingestion.inference.columns import names_in
from gpujobs.ingestion.inference.file_group import SEPARATOR, FileGroup, exact_times
from gpujobs.ingestion.inference.resolve_timestamps import resolve
from gpujobs.ingestion.inference.timestamps import NO_TIME, Stamps, Times
from gpujobs.ingestion.inference.value_columns import named_flow
from gpujobs.ingestion.parsing.vocabulary import (
    flow_in,
    is_invalid,
    is_register_name,
    is_total,
    means,
    plain_words,
)
from gpujobs.ingestion.readings.staged import Interpretation, load_records
from gpujobs.ingestion.settings import UNITS
from gpujobs.storage.files import Json
from gpujobs.storage.identity import text_keys
from gpujobs.units import SECONDS_PER_DAY

SAMPLE_READINGS = 200_000
UNLIKELY = 0.01  # the chance below which a status's zeros are taken to be placeholders


class Settled(NamedTuple):
    meaning: Interpretation
    notes: list[str]
    inferred: Json  # for the store to remember


def _stamps(kind: FileGroup) -> tuple[Stamps, Times, np.ndarray]:
    distinct = kind.distinct_stamps
    sources = list(kind.sources.values())
    if not kind.parts:
        keys = distinct.to_numpy()
        return Stamps((), sources), exact_times(keys, kind.settings.timezone if kind.in_utc else None), keys
    keys = text_keys(distinct)
    extras = [[slot] for slot in kind.slots] or [[]]
    texts = [
        pieces + extra for pieces in pc.split_pattern(distinct, SEPARATOR).to_pylist() for extra in extras
    ]
    several = bool(kind.keys and kind.keys.low != kind.keys.high)
    stamps = Stamps(kind.parts, sources, texts, kind.hint, kind.in_utc, None, several, kind.earlier)
    if "period" in kind.parts:
        stamps.with_values = np.array(
            [(key, slot) in kind.with_values for key in keys.tolist() for slot in range(len(extras))]
        )
    return stamps, resolve(stamps, kind.settings), keys


def _sample(kind: FileGroup, meaning: Interpretation, spool: Path) -> pd.DataFrame:
    """Return the readings of the meters with the lowest keys, in order of series and time."""
    assert kind.keys
    keys = kind.keys.share(0, max(1, min(kind.readings // SAMPLE_READINGS, kind.keys.high - kind.keys.low)))
    rows = load_records(spool, [meaning], keys)[1][0][1].melted()
    columns = {"series": rows.series, "meter": rows.meter[rows.series], "channel": rows.channel[rows.series]}
    time = meaning.times.instants[rows.stamp]
    sample = pd.DataFrame(
        columns
        | {
            "time": time,
            "offset": meaning.times.offsets[rows.stamp],
            "value": rows.values[:, 0],
            "status": 0 if rows.status is None else rows.status,
        }
    )
    return sample[(time != NO_TIME) & ~np.isnan(rows.values[:, 0])].sort_values(
        ["series", "time"], kind="stable"
    )


def _only_rises(rows: pd.DataFrame) -> bool | None:
    """Use goes down about as often as up, and a register hardly ever does. None is too little evidence."""
    rows = rows[~rows.duplicated(["series", "time"], keep=False)]
    series = rows["series"].to_numpy()
    values = rows["value"].to_numpy()
    steps = np.diff(values)[np.diff(series) == 0]
    rises = steps[steps > 0]
    falls = steps[steps < 0]
    if not len(rises) or len(falls) > 0.06 * len(rises) + 1:
        return False if len(falls) > max(3, 0.3 * len(rises)) else None
    towering = np.median(values) > 200 * np.median(rises)
    # A day that climbs and then drops back at midnight may be a ramp of use, and not a counter.
    return (
        bool(
            (towering and len(rises) >= 3 and len(falls) < len(rises) / 3)
            or (len(rises) >= 48 and len(falls) < 0.01 * len(rises))
        )
        or None
    )


def _cumulative(kind: FileGroup, sample: pd.DataFrame, inferred: Json) -> set[int]:
    """Return the channels that are counters."""
    energies = {
        key: c
        for key, c in kind.channels.items()
        if not UNITS[c.unit][1] and c.flow not in ("reactive", "other")
    }
    given = kind.cumulative if kind.settings.cumulative is None else kind.settings.cumulative
    seen = {key: _only_rises(rows) for key, rows in sample.groupby("channel") if key in energies}
    earlier = kind.earlier.get("cumulative", {})
    found = set()
    inferred["cumulative"] = dict(earlier)
    for key, channel in energies.items():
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
        inferred["cumulative"][label] = is_counter, looked if now is None else now
        found |= {key} if is_counter else set()
    return found


def _unusable(label: str, column: str) -> bool:
    if label.lower() in ("true", "1", "yes", "y", "false", "0", "no", "n") and (
        means(column, "invalid") or "valid" in plain_words(column)
    ):
        return (label.lower() in ("true", "1", "yes", "y")) == means(column, "invalid")
    return is_invalid(label)


def _dropped_statuses(kind: FileGroup, sample: pd.DataFrame, inferred: Json) -> dict[str, str]:
    """Return the statuses whose rows are no readings, each with the reason."""
    parts = {status: status.split(SEPARATOR) for status in kind.statuses}
    dropped = dict[str, str]()
    given = kind.settings.invalid
    invalid = set(names_in(given) if given else kind.earlier.get("invalid", []))
    for place, column in enumerate(kind.status_columns):
        counts: dict[str, np.ndarray] = reduce(
            add, ({parts[status][place]: count} for status, count in kind.statuses.items()), {}
        )
        total = sum(counts.values(), np.zeros(2))
        for label, (rows, using) in counts.items() if column and column != BLOCK else ():
            label_statuses = [status for status in parts if parts[status][place] == label]
            others, others_using = total - (rows, using)
            all_zero = (
                not using
                and ((others - others_using + 1) / (others + 2)) ** rows < UNLIKELY
                and not means(label, "sound")
            )
            if means(label, "total") and 3 * rows < others:
                dropped |= dict.fromkeys(label_statuses, "period_total")
            elif label in invalid or (not given and (_unusable(label, column) or (all_zero and not place))):
                dropped |= dict.fromkeys(label_statuses, "marked_invalid")
                inferred["invalid"] = sorted(invalid := invalid | {label})
                kind.notes[
                    f"Readings whose “{column}” is “{label}” are gaps; read.invalid says otherwise."
                ] = None
            elif all_zero and not given and column != kind.flow_column and not means(column, "tariff"):
                inside = sample["status"].isin([list(parts).index(status) for status in label_statuses])
                alone = ~sample.duplicated(["series", "time"], keep=False)  # or it is another register
                if set(sample["series"][inside & alone]) & set(sample["series"][~inside]):
                    raise InputError(
                        f"{next(iter(kind.rows))}: all {rows:,.0f} readings whose “{column}” is “{label}” "
                        f"are zero. If they are "
                        f"placeholders, set read.invalid='{label}'; if they are true, read.invalid=none."
                    )
    return dropped


def _check_flow_labels(kind: FileGroup) -> None:
    """Beside a label that means import, one that we do not know may well mean export."""
    if kind.flow_column is None or kind.flow_column not in kind.status_columns or kind.settings.imports:
        return
    labels = {
        status.split(SEPARATOR)[kind.status_columns.index(kind.flow_column)]
        for status, count in kind.statuses.items()
        if count[1]
    }
    unknown = sorted(
        label
        for label in labels
        if label
        and not (
            flow_in(label)
            or named_flow(label, kind.settings)
            or is_register_name(label)
            or means(label, "sound", "invalid")
        )
    )
    if unknown and (known := [label for label in labels if flow_in(label) == "import"]):
        raise InputError(
            f"{next(iter(kind.rows))}: “{kind.flow_column}” has “{unknown[0]}” beside “{known[0]}”. If that "
            f"is export, set "
            f"read.exports='{unknown[0]}'; else list all that count in read.imports."
        )


def _totals(kind: FileGroup, meaning: Interpretation, sample: pd.DataFrame) -> set[int]:
    """Return the registers that are the sum of the others. One that may be generation is refused."""
    earlier = kind.earlier.get("totals", [])
    totals = {
        key
        for key, channel in kind.channels.items()
        if is_total(channel.register) or channel.register in earlier
    }
    for flow in ("import", "export"):
        flow_channels = {key: channel for key, channel in kind.channels.items() if channel.flow == flow}
        rows = sample[sample["channel"].isin(np.array(list(flow_channels), np.uint64))]
        if (
            len(flow_channels) < 2
            or totals & flow_channels.keys()
            or rows["channel"].nunique() not in range(2, 25)
        ):
            continue
        counter = rows["channel"].isin(np.array(list(meaning.cumulative), np.uint64))
        rows = rows.assign(
            value=rows["value"].mask(counter, rows.groupby("series")["value"].diff()),
            hour=(rows["time"] + rows["offset"]) % SECONDS_PER_DAY / 3600,
        )
        use = rows.pivot_table("value", ["meter", "time", "hour"], "channel", "last")
        use = use[use.notna().sum(axis=1).gt(1).groupby("meter").transform("any")].abs()
        for key in use:
            rest = use.drop(columns=key).sum(axis=1)[use[key] > 0]
            if (
                len(rest) > 7
                and rest.std() > 0
                and np.isclose(use[key][rest.index], rest, rtol=0.01, atol=0.002).mean() > 0.95
            ):
                kind.notes[
                    f"“{flow_channels[key].register}” is the sum of the other registers, and counts alone."
                ] = None
                totals.add(key)
                break
        hour = use.index.get_level_values("hour")
        if flow == "import" and not totals & flow_channels.keys():
            for key in use:
                by_day = use[key][(hour >= 5) & (hour <= 20)].sum() > 0.97 * use[key].sum() > 0
                if flow_channels[key].doubtful and by_day:
                    raise InputError(
                        f"{next(iter(kind.rows))}: “{flow_channels[key].register}” runs only in daylight, "
                        "as export does. "
                        f"If it is export, set read.exports='{flow_channels[key].register}'; "
                        "else list all that count in read.imports."
                    )
    return totals


def interpret(kind: FileGroup, spool: Path) -> Settled:
    """Decide what a kind's stamps, registers and statuses mean, or name the key that would settle it."""
    for name, count in Counter(name for name, _ in kind.decimals).items():
        if count > 1:
            raise InputError(
                f"{name} has numbers with a decimal point and with a decimal comma. Set read.decimal."
            )
    stamps, times, keys = _stamps(kind)
    meaning = Interpretation(
        kind.name,
        kind.layout,
        kind.settings,
        times,
        pa.array(keys),
        len(kind.slots) or 1,
        kind.channels,
        kind.status_columns,
        list(kind.statuses),
        kind.earlier.get("interval", 0),
    )
    sample = _sample(kind, meaning, spool)
    inferred = stamps.found
    _check_flow_labels(kind)
    meaning.dropped_statuses = _dropped_statuses(kind, sample, inferred)
    sample = sample[
        ~sample["status"].isin([meaning.statuses.index(status) for status in meaning.dropped_statuses])
    ]
    meaning.cumulative = _cumulative(kind, sample, inferred)
    if stamps.doubt and not meaning.cumulative:
        raise InputError(stamps.doubt)
    meaning.totals = _totals(kind, meaning, sample)
    decimals = {mark for _, mark in kind.decimals}
    inferred |= {
        "totals": sorted(kind.channels[key].register for key in meaning.totals) or None,
        "units": sorted(kind.units) or None,
    }
    if len(decimals) == 1:
        inferred |= {"decimal": min(decimals), "delimiter": kind.delimiter}
    notes = [*kind.notes, *(["Numbers have a decimal comma."] if "comma" in decimals else []), *stamps.notes]
    if meaning.cumulative:
        notes = [note for note in notes if not note.startswith("Stamps mark")]
        notes.append(
            "Values are a cumulative register, so use is their rise; read.cumulative=false says otherwise."
        )
    return Settled(meaning, notes, inferred)
