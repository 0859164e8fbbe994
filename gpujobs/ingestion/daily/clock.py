"""The clock on which a store's days are, as far as its deliveries show it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpujobs.ingestion.inference.file_group import FileGroup
from gpujobs.ingestion.inference.timestamps import NO_TIME
from gpujobs.ingestion.parsing.timezones import (
    offsets_at,
    runs_through_a_change,
    standard_offset,
    zones_that_fit,
)
from gpujobs.ingestion.readings.staged import Interpretation
from gpujobs.notices import Notice, notice
from gpujobs.storage.store.manifest import Remembered


class Clock(NamedTuple):
    """Zones that tell the same time on every stored day. There are none if the clock is not known."""

    zones: tuple[str, ...] = ()
    stated: bool = False  # by a key or a file; else the zones only fit the stamps' offsets
    mixed: bool = False  # the meters are on different clocks

    @classmethod
    def of(cls, about: Remembered) -> "Clock":
        """Read the clock that a store's manifest records."""
        if "clock" not in about:  # an older store has only the keys with which it was made
            zones = {layout.get("keys", {}).get("timezone") for layout in about.get("layouts", {}).values()}
            if len(zones) == 1 and None not in zones:
                return cls(tuple(zones), True)
            return cls()
        if about["clock"] in (None, "mixed"):
            return cls(mixed=about["clock"] == "mixed")
        return cls(tuple(about.get("clock_fits") or [about["clock"]]), not about.get("clock_fits"))

    @property
    def zone(self) -> str | None:
        """Name one of the zones."""
        return next(iter(self.zones), None)

    def to_json(self) -> Remembered:
        """Return the manifest's entries."""
        return {
            "clock": "mixed" if self.mixed else self.zone,
            "clock_fits": [] if self.stated else list(self.zones),
        }


def _own_clock(kind: FileGroup, meaning: Interpretation) -> Clock:
    times = meaning.times
    known = times.instants != NO_TIME
    if zone := times.zone or kind.zone or kind.settings.timezone:
        all_year = kind.parts and not times.zoned and runs_through_a_change(times.instants[known], zone)
        if not all_year:
            return Clock((zone,), True)
        return Clock(
            tuple(zones_that_fit(times.instants[known], np.full(known.sum(), standard_offset(zone))))
        )
    if not times.zoned or (not kind.parts and not kind.in_utc):
        return Clock()
    fits = zones_that_fit(times.instants[known], times.offsets[known])
    return Clock(tuple(fits), mixed=not fits)


def _both(ours: Clock, theirs: Clock, instants: np.ndarray) -> Clock:
    """Return the clock of two sets of days. Days on an unknown clock are taken to be on the other's."""
    if ours.mixed or theirs.mixed:
        return Clock(mixed=True)
    if not ours.zones:
        return theirs
    if not theirs.zones:
        return ours
    if theirs.stated and not ours.stated:
        kept, other = (theirs, ours)
    else:
        kept, other = (ours, theirs)
    theirs_then = {offsets_at(instants, zone).tobytes() for zone in other.zones}
    alike = tuple(zone for zone in kept.zones if offsets_at(instants, zone).tobytes() in theirs_then)
    if alike:
        return Clock(alike, kept.stated)
    return Clock(mixed=True)


def clock_of(
    kinds: Sequence[FileGroup],
    meanings: Sequence[Interpretation],
    earlier: Clock | None,
    notices: list[Notice],
) -> Clock:
    """Return the clock of a store with this delivery in it, and add a warning if it then has several."""
    clock = earlier or Clock()
    for kind, meaning in zip(kinds, meanings, strict=True):
        own = _own_clock(kind, meaning)
        instants = meaning.times.instants
        both = _both(clock, own, instants[instants != NO_TIME][::24])
        if both.mixed and clock.zones and own.zones:
            notices.append(
                notice(
                    "several_clocks",
                    f"Some days are on the clock of {clock.zone}, and others on that of {own.zone}. Each is "
                    "stored in its own local time. If they are of one place, set read.timezone to its zone.",
                )
            )
        clock = both
    return clock
