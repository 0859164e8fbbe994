"""The distinct timestamps of a kind of file, as text and as times."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source
from gpujobs.ingestion.parsing.dates import TimeOfDay, Written, day_number, parse_stamp, settle_order
from gpujobs.ingestion.parsing.vocabulary import means
from gpujobs.storage.files import Json
from gpujobs.units import SECONDS_PER_DAY

NO_TIME = np.int64(np.iinfo(np.int64).min)  # a Python int would become 0 beside int32


class Times(NamedTuple):
    """By stamp, in seconds."""

    instants: np.ndarray  # in UTC if `zoned`, else on the wall clock; NO_TIME for a row without one
    offsets: np.ndarray  # from the instant to the wall clock
    lengths: np.ndarray  # of the interval; 0 where the file does not say
    zoned: bool
    zone: str | None
    at_end: bool
    step: int  # the usual gap between stamps
    seconds: np.ndarray | None = None  # that rounding to whole minutes took off the instants


@dataclass
class Stamps:
    """Each key is the texts of one stamp's parts, such as its date and its time."""

    parts: tuple[str, ...]
    sources: Sequence[Source]
    keys: Sequence[Sequence[str]] = ()
    hint: str | None = None  # "start" or "end", from the column's name; "rise" from a counter beside the use
    offset: int | None = None  # from UTC, of stamps that do not state their own
    with_values: np.ndarray | None = None  # by stamp; kept for period numbers alone
    several_meters: bool = False
    earlier: Json = field(default_factory=dict)  # what the store remembers of this layout
    found: Json = field(default_factory=dict)  # what it should remember now
    notes: list[str] = field(default_factory=list)
    zone: str | None = None  # that the files state
    store_zone: str | None = None
    end_note: str = ""  # which end of its interval a stamp marks, and why
    assumed: str = ""  # a warning of which end of its interval a stamp was taken to mark
    doubt: str = ""  # why the file must be refused, unless its values turn out to be a register

    def place(self, text: str) -> str:
        """Name the file and the line where this text first stands."""
        places = (source.place(text) for source in self.sources if text)
        return next((place for place in places if ", line " in place), self.sources[0].name)

    def texts(self, part: str) -> list[str]:
        """List one part of every stamp, such as its date."""
        column = self.parts.index(part)
        return [key[column] for key in self.keys]

    def refuse(self, text: str, what: str) -> InputError:
        """Make the error for a text that is not what it should be."""
        return InputError(
            f"{self.place(text)}: {text.strip()[:40]!r} is not {what}. Correct it, or name the right "
            "column with read.timestamp and its pattern with read.date_format."
        )


def usual_step(instants: np.ndarray) -> int:
    """Return the commonest gap between distinct instants."""
    steps = Counter(np.diff(np.unique(instants)).tolist())
    if not steps:
        return 0
    return int(max(steps, key=lambda step: (steps[step], -step)))


def read_dates(
    stamps: Stamps, texts: list[str], order: str | None
) -> tuple[np.ndarray, list[TimeOfDay | None], str | None]:
    """Return the texts' midnights, their clocks and the order used. A total, or a word, has no time."""
    written: dict[str, Written] = {}
    for text in dict.fromkeys(texts):
        if stamp := parse_stamp(text):
            written[text] = stamp
        elif text.strip()[:1].isdigit() and not means(text, "total"):
            raise stamps.refuse(text, "a date")
    order = order or stamps.earlier.get("date_order") or settle_order(written.items(), stamps.place)
    days = {}
    for text, stamp in written.items():
        if (day := day_number(stamp.fields, order if stamp.open else None)) is None:
            raise stamps.refuse(
                text,
                "a date from 1950 to 2199"
                + (f" in the order {order} (read.date_order)" if stamp.open else ""),
            )
        days[text] = day * SECONDS_PER_DAY
    midnights = np.array([days.get(text, NO_TIME) for text in texts], np.int64)
    used = order if any(stamp.open for stamp in written.values()) else None
    return midnights, [written[text].clock if text in written else None for text in texts], used
