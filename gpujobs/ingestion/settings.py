"""The `read` keys, which settle what a file leaves open. conf/shared/reading.yaml explains each."""

from dataclasses import dataclass

from gpujobs.errors import InputError, check_choice, check_count, check_number

# kWh (or kW) in one of each, and whether it is a power.
UNITS = {
    "kwh": (1.0, False),
    "wh": (1e-3, False),
    "mwh": (1e3, False),
    "kw": (1.0, True),
    "w": (1e-3, True),
    "mw": (1e3, True),
}


@dataclass
class ReadSettings:
    timezone: str | None = None
    utc: bool = False
    unit: str | None = None
    stamp: str | None = None
    flow: str = "import"
    date_order: str | None = None
    decimal: str | None = None
    interval: int | None = None
    cumulative: bool | None = None
    encoding: str | None = None
    meter: str | None = None
    timestamp: str | None = None
    date: str | None = None
    time: str | None = None
    period: str | None = None
    value: str | None = None
    register: str | None = None

    def __post_init__(self) -> None:
        import zoneinfo

        check_choice("read.flow", self.flow, ("import", "export", "net"))
        choices = {
            "stamp": ("start", "end"),
            "date_order": ("dmy", "mdy", "ymd"),
            "decimal": ("point", "comma"),
            "unit": UNITS,
        }
        for name, known in choices.items():
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name).lower())
                check_choice(f"read.{name}", getattr(self, name), known)
        if self.interval is not None and (self.interval < 1 or 1440 % self.interval):
            raise InputError(
                f"read.interval={self.interval} does not divide the day. Give minutes, such as 30."
            )
        if self.timezone is not None and self.timezone not in zoneinfo.available_timezones():
            raise InputError(
                f"read.timezone={self.timezone} is not a time zone. Give a name such as Europe/Madrid."
            )
        try:
            b"a".decode(self.encoding or "ascii", "ignore")
        except LookupError:
            raise InputError(
                f"read.encoding={self.encoding} is not known. Give one such as cp1250."
            ) from None


@dataclass
class CleanSettings:
    conflicts: str = "last"
    max_conflicts: float = 0.3
    short_gap: int = 60
    max_missing: float = 0.4
    spike_factor: float = 5.0
    replace_spikes: bool = False

    def __post_init__(self) -> None:
        check_choice("clean.conflicts", self.conflicts, ("last", "first", "mean", "drop"))
        check_count("clean.short_gap", self.short_gap, 0, 1440)
        check_number("clean.max_conflicts", self.max_conflicts, 0, 1)
        check_number("clean.max_missing", self.max_missing, 0, 1)
        check_number("clean.spike_factor", self.spike_factor, 1)
