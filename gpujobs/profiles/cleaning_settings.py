"""The `clean` keys. conf/shared/reading.yaml explains each."""

from dataclasses import dataclass

from gpujobs.errors import check_choice, check_count, check_number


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
