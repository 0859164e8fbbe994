"""Warnings that come from comparing the days that were made with the files that they came from."""

from collections.abc import Sequence
from dataclasses import replace

from gpujobs.ingestion.inference.file_group import FileGroup
from gpujobs.ingestion.readings.interpret import Settled
from gpujobs.notices import Notice, notice
from gpujobs.units import MINUTES_PER_HOUR

LEAST_DAY_IN_WH = 500  # a home uses more, so smaller daily sums are unlikely to be Wh
LEAST_DAY_IN_KWH = 0.5


def _rounded(kwh: float) -> str:
    return f"{float(f'{kwh:.2g}'):,.10g}"


def _likely_unit(typical: float, minutes: int, whole_numbers: bool) -> tuple[str, float]:
    """Return the likeliest unit other than kWh, and the kWh that one of it gives in a reading."""
    hours = minutes / MINUTES_PER_HOUR
    if whole_numbers and typical > LEAST_DAY_IN_WH:
        return "Wh", 1e-3
    if hours < 1 and typical > LEAST_DAY_IN_KWH:
        return "kW", hours
    return "MWh", 1e3


def with_implied_day(kind: FileGroup, settled: Settled, typical: float, minutes: int) -> Settled:
    """Add the energy of a typical day, and the likely alternative, to the warning of an assumed unit."""
    if not typical:
        return settled
    unit, factor = _likely_unit(typical, minutes, settled.whole_numbers)
    alternative = f"With read.unit={unit}, it would be {_rounded(typical * factor)} kWh."
    implied = f"A typical day is then {_rounded(typical)} kWh. {kind.preset or alternative}"
    notices = [
        replace(found, text=f"{found.text} {implied}") if found.code == "unit_assumed" else found
        for found in settled.notices
    ]
    return settled._replace(notices=notices)


def coarsened(interval: int, meters: dict[int, int], usual: int) -> list[Notice]:
    """Warn if some longer readings make the store coarser than the rest. `meters` counts by interval."""
    finest = min([usual, *meters])
    if finest >= interval or finest == 1 < min(meters):  # a guess of 1 means that the stamps showed nothing
        return []
    coarse = sum(count for minutes, count in meters.items() if minutes > finest)
    text = (
        f"The store has {interval}-minute slots, because {coarse:,} of {sum(meters.values()):,} meters have "
        f"some readings of more than {finest} minutes. Peaks are therefore lower. Set interval={finest} to "
        f"spread those readings evenly, or confirm it with interval={interval}."
    )
    return [notice("interval_coarsened", text)]


def lost_to_a_register(days: int) -> list[Notice]:
    """Warn of days on which only a register that gives way to another has readings."""
    if not days:
        return []
    text = (
        f"{days:,} days are left out, since the register that counts for their meter, such as a total, has "
        "no readings on them. Choose the registers with read.value or read.imports."
    )
    return [notice("days_in_another_register", text)]


def totals_as_meters(days: int, meters: int) -> list[Notice]:
    """Warn of days that are stored under an id such as "Total", beside other meters."""
    if not days or meters < 2:
        return []
    text = (
        f"{days:,} days are stored under an id such as “Total”. If they are sums of the other meters, that "
        "energy counts twice. Remove their rows, or give later jobs a table of that meter_id as exclude."
    )
    return [notice("total_as_meter", text)]


def older_records(kinds: Sequence[FileGroup], days_corrected: int) -> list[Notice]:
    """Warn if a delivery whose records are all older than the store's newest has replaced stored days."""
    late = any(max(kind.issued) < kind.earlier.get("issued", 0) for kind in kinds if kind.issued)
    if not (late and days_corrected):
        return []
    text = (
        "Stored days were replaced by records that are older than the store's newest. If they are out of "
        "date, add the newer delivery again."
    )
    return [notice("older_records", text)]
