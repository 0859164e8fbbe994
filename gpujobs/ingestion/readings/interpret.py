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
from gpujobs.ingestion.inference.file_group import SEPARATOR, FileGroup, exact_times
from gpujobs.ingestion.inference.resolve_timestamps import resolve
from gpujobs.ingestion.inference.timestamps import NO_TIME, Stamps, Times
from gpujobs.ingestion.parsing import timezones
from gpujobs.ingestion.parsing.declared import named_flow, names_in
from gpujobs.ingestion.parsing.quantities import written_unit
from gpujobs.ingestion.parsing.vocabulary import (
    flow_in,
    is_invalid,
    is_register_name,
    means,
    plain_words,
)
from gpujobs.ingestion.readings.day_codes import split_day_codes
from gpujobs.ingestion.readings.register_roles import find_counters, find_totals, place_counters
from gpujobs.ingestion.readings.samples import SAMPLED_INTERVAL
from gpujobs.ingestion.readings.staged import Interpretation, load_records
from gpujobs.ingestion.settings import UNITS, changed_keys
from gpujobs.notices import Notice
from gpujobs.storage.files import Json
from gpujobs.storage.identity import text_keys

SAMPLE_READINGS = 200_000
SAMPLING_STEP = 45  # seconds; readings that are usually closer are samples, and not intervals
UNLIKELY = 0.01  # the chance below which a status's zeros are taken to be placeholders


class Settled(NamedTuple):
    meaning: Interpretation
    notes: list[str]
    inferred: Json  # for the store to remember
    notices: list[Notice]
    pins: dict[str, str]  # the read keys under which nothing would be left to infer
    whole_numbers: bool = False  # all the sampled values are whole, as Wh usually are


def _stamps(kind: FileGroup) -> tuple[Stamps, Times, np.ndarray]:
    distinct = kind.distinct_stamps
    sources = list(kind.sources.values())
    if not kind.parts:
        keys = distinct.to_numpy()
        zone = (kind.settings.timezone or kind.zone) if kind.in_utc else None
        return Stamps((), sources), exact_times(keys, zone), keys
    keys = text_keys(distinct)
    extras = [[slot] for slot in kind.slots] or [[]]
    texts = [
        pieces + extra for pieces in pc.split_pattern(distinct, SEPARATOR).to_pylist() for extra in extras
    ]
    parts = kind.parts
    if kind.settings.day_one:
        parts = ("date", "period")
        texts = split_day_codes([pieces[0] for pieces in texts], kind)
    several = bool(kind.keys and kind.keys.low != kind.keys.high)
    stamps = Stamps(parts, sources, texts, kind.hint, kind.offset, None, several, kind.earlier)
    stamps.zone = kind.zone
    stamps.store_zone = kind.store_zone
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
            "second": 0 if meaning.times.seconds is None else meaning.times.seconds[rows.stamp],
            "offset": meaning.times.offsets[rows.stamp],
            "value": rows.values[:, 0],
            "status": 0 if rows.status is None else rows.status,
        }
    )
    return sample[(time != NO_TIME) & ~np.isnan(rows.values[:, 0])].sort_values(
        ["series", "time"], kind="stable"
    )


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
                sentence = f"Readings whose “{column}” is “{label}” are gaps; read.invalid says otherwise."
                if given or _unusable(label, column):
                    kind.notes[sentence] = None
                else:
                    kind.warn("status_as_invalid", sentence)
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


def _is_sampled(kind: FileGroup, times: Times, sample: pd.DataFrame) -> bool:
    """Say whether the values are powers at instants, by read.sampled or else by the steps between them."""
    given = kind.settings.sampled
    used = [channel for channel in kind.channels.values() if kind.settings.uses(channel.flow)]
    possible = times.seconds is not None and all(UNITS[channel.unit][1] for channel in used)
    if given and not possible:
        raise InputError(
            f"{next(iter(kind.rows))}: read.sampled=true needs timestamps and a power. Set read.unit=W or kW."
        )
    if given is not None or not possible or not sample["second"].any():
        return bool(given)
    instants = pd.DataFrame({"series": sample["series"], "time": sample["time"] + sample["second"]})
    steps = instants.drop_duplicates().sort_values(["series", "time"]).groupby("series")["time"].diff()
    return bool(steps.median() < SAMPLING_STEP) or kind.earlier.get("sampled", False)


def _take_as_samples(meaning: Interpretation, stamps: Stamps) -> None:
    """Undo what was inferred of the ends of intervals, since a sample has none."""
    minutes = meaning.settings.interval or SAMPLED_INTERVAL
    meaning.sampled = True
    meaning.times = meaning.times._replace(at_end=False, step=minutes * 60)
    stamps.doubt = stamps.assumed = ""
    stamps.found |= {"stamp": None, "stamp_evidence": None, "sampled": True}
    stamps.notes.append(f"Values are samples of power, averaged over {minutes} minutes (read.interval).")


def _check_skipped_hours(kind: FileGroup, times: Times, sample: pd.DataFrame) -> None:
    """Warn if timestamps that are taken as local run through an hour that their zone skips."""
    zone = kind.settings.timezone
    if not zone or not kind.parts or times.zoned or not 0 < times.step <= 3600 or sample.empty:
        return
    for hour in timezones.changed_hours((zone,), sample["time"].min(), sample["time"].max(), False):
        # Both ends are included, so that it does not matter which end of its interval a stamp marks.
        inside = sample[sample["time"].between(hour, hour + 3600)]
        in_use = inside[inside["value"] != 0].groupby("series")["time"].nunique()  # zeros may be padding
        complete = in_use > 3600 // times.step
        if complete.sum() > len(complete) / 2:
            standard = timezones.standard_offset(zone) // 60
            offset = f"{'-' if standard < 0 else '+'}{abs(standard) // 60}:{abs(standard) % 60:02}"
            kind.warn(
                "readings_in_skipped_hour",
                f"There are readings in the hour from {np.datetime64(int(hour), 's').item():%Y-%m-%d %H:%M}, "
                f"which {zone} skips, so the timestamps are not local time. Set read.utc=true if they are "
                f"UTC, or read.clock=UTC{offset} if they are standard time all year. To keep them as "
                "written, leave out read.timezone.",
            )
            return


def _pins(kind: FileGroup, meaning: Interpretation, inferred: Json) -> dict[str, str]:
    """Return the keys that were given, with those that state all that was inferred."""
    counted = {key: c for key, c in kind.channels.items() if kind.settings.uses(c.flow)}
    units = {channel.unit for channel in counted.values()}
    counters = {key in meaning.cumulative for key in counted}
    stamp = inferred.get("stamp")
    if counters == {True}:
        stamp = "start" if meaning.read_later else "end"
    found = {
        "unit": written_unit(min(units)) if len(units) == 1 else None,
        "cumulative": counters.pop() if len(counters) == 1 else None,
        "stamp": stamp,
        "sampled": meaning.sampled or None,
        "timezone": meaning.times.zone,
        "utc": (kind.offset == 0) or None,
        "date_order": inferred.get("date_order"),
        "decimal": inferred.get("decimal"),
        "invalid": "+".join(inferred.get("invalid", ())) or None,
    }
    given = changed_keys(kind.settings)
    given.pop("strict", None)
    given.pop("where", None)
    given |= {f"where.{column}": value for column, value in kind.settings.where.items()}
    keys = kind.pins | {key: value for key, value in (given | found).items() if value is not None}
    return {key: str(value).lower() if isinstance(value, bool) else str(value) for key, value in keys.items()}


def interpret(kind: FileGroup, spool: Path) -> Settled:
    """Decide what a kind's stamps, registers and statuses mean, or name the key that would settle it."""
    for name, count in Counter(name for name, _ in kind.decimals).items():
        if count > 1:
            raise InputError(
                f"{name} has numbers with a decimal point and with a decimal comma. Set read.decimal."
            )
    if kind.settings.where and not kind.parts:
        raise InputError(f"{next(iter(kind.rows))} is not a table of columns. Leave out read.where.")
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
        blanks_are_gaps=not kind.parts,
    )
    sample = _sample(kind, meaning, spool)
    inferred = stamps.found
    _check_flow_labels(kind)
    meaning.dropped_statuses = _dropped_statuses(kind, sample, inferred)
    sample = sample[
        ~sample["status"].isin([meaning.statuses.index(status) for status in meaning.dropped_statuses])
    ]
    _check_skipped_hours(kind, times, sample)
    if _is_sampled(kind, times, sample):
        _take_as_samples(meaning, stamps)
    meaning.cumulative = find_counters(kind, sample, inferred)
    if stamps.doubt and not meaning.cumulative:
        raise InputError(stamps.doubt)
    if meaning.cumulative:
        place_counters(kind, meaning, inferred)
    elif stamps.assumed:
        kind.warn("stamp_assumed", stamps.assumed)
    meaning.totals = find_totals(kind, meaning, sample)
    decimals = {mark for _, mark in kind.decimals}
    inferred |= {
        "totals": sorted(kind.channels[key].register for key in meaning.totals) or None,
        "units": sorted(kind.units) or None,
    }
    if len(decimals) == 1:
        inferred |= {"decimal": min(decimals), "delimiter": kind.delimiter}
    notes = [*kind.notes, *(["Numbers have a decimal comma."] if "comma" in decimals else []), *stamps.notes]
    if stamps.end_note and not (meaning.cumulative or meaning.sampled):
        notes.append(stamps.end_note)
    if kind.unselected:
        notes.append(f"read.where leaves out {kind.unselected:,} rows.")
    if kind.preset:
        kind.warn("known_layout", kind.preset)
    if meaning.cumulative:
        notes.append(
            "Values are a cumulative register, so use is their rise; read.cumulative=false says otherwise."
        )
    pins = _pins(kind, meaning, inferred) if kind.pins else {}  # a standard format needs none
    return Settled(meaning, notes, inferred, list(kind.notices), pins, bool((sample["value"] % 1 == 0).all()))
