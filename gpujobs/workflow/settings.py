"""The settings that several jobs share. Each job's module adds its own."""

from collections.abc import Iterator
from dataclasses import asdict

from gpujobs.clustering.methods import METHODS, method_class
from gpujobs.compute.settings import ComputeSettings
from gpujobs.errors import check_choice
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.options import keys_of, option, required, settings
from gpujobs.profiles.calendar import NORTHERN_SEASONS
from gpujobs.profiles.fit_sample import FIT_ROWS

# Keys that name files to read. A change in any of them makes checkpoints stale.
INPUT_KEYS = (
    "input",
    "model",
    "previous",
    "customers",
    "constraints",
    "indices",
    "prices",
    "tariff",
    "costs",
    "against",
    "segments",
    "fit",
    "load",
    "temperature",
    "stations",
    "meters",
    "ratings",
    "response",
    "equipment",
    "exclude",
    "only",
    "known",
    "classes",
    "names",
)
SPELLING_KEYS = ("decimal", "date_order", "encoding")  # of `read`, which may differ from file to file
READINGS = "a file, folder, quoted glob or store; raw exports are ingested on the way"
RESPONSE = "a run of weather, whose slopes and base loads join the attributes"
FITTED = "a larger input is fitted on a sample of this many rows, and then all are labelled; or all"
Clusters = int | str | list[int | str]


@settings
class Computing:
    compute: ComputeSettings = option(ComputeSettings(), "where the job runs")
    log: str = option("text", "text, or json for one JSON object per line, with the time, host and job id")


@settings
class Common(Computing):
    output: str = required("the folder to write")
    overwrite: bool = option(False, "replace a finished output folder; files that you added to it are kept")
    anonymous: bool = option(
        False, "leave ids, file names and figures of under five meters out of the report"
    )
    seed: int = option(0, "the same seed gives the same result, on any number of threads or CPU workers")
    read: ReadSettings = option(
        ReadSettings(), "keys for raw exports, which are inferred if null; or the preset of a data set"
    )
    clean: CleanSettings = option(
        CleanSettings(), "what is done about conflicts, gaps and spikes in raw exports"
    )
    given: frozenset[str] | None = option(
        None, "the keys that the user set; None is those that differ from their defaults", is_key=False
    )

    def as_keys(self) -> dict[str, object]:
        """Return every key's value, nested as in a config file."""
        values = asdict(self)
        return {option.name: values[option.name] for option in keys_of(type(self))}

    def given_keys(self) -> frozenset[str]:
        """Return the dotted names of the keys that the user set."""
        if self.given is None:
            return frozenset(_changed(self))
        return self.given


def _changed(values: object, prefix: str = "") -> Iterator[str]:
    for key in keys_of(type(values)):
        if key.is_group:
            yield from _changed(getattr(values, key.name), f"{prefix}{key.name}.")
        elif getattr(values, key.name) != key.default:
            yield prefix + key.name


@settings
class Selecting(Common):
    interval: int | None = option(
        None, "minutes per slot, to coarsen the input: any multiple of its own that divides the day"
    )
    start: str | None = option(None, "the first date to use, as 2024-01-31")
    end: str | None = option(None, "the last date to use")
    exclude: str | None = option(
        None, "meters to leave out: a run of detect, or a table of meter_id, and perhaps first and last"
    )
    only: str | None = option(None, "the meters to use, in the same forms as exclude")
    weekend: list[str] | None = option(
        None, "the days of the weekend, as [Fri,Sat]; null follows holidays=, or is [Sat,Sun]"
    )


@settings
class Clustering(Selecting):
    level: str = option("day", "day: one row per meter and day; customer: one row per meter, its average day")
    days: str | list[str] = option(
        "all", "all, working, saturday, sunday (with holidays), weekday or weekend; weekday+weekend joins two"
    )
    period: str = option("all", "month gives one row per meter and month, with level=customer")
    season: str | None = option(None, "use one of the seasons, such as winter")
    seasons: dict[str, str] = option(NORTHERN_SEASONS, "each season's first day")
    holidays: str | None = option(None, "a country code, such as CH or GB-ENG")
    smooth: float = option(
        0.0, "blur each row over about this many minutes first, so that near peaks are alike"
    )
    fit_rows: int | str = option(FIT_ROWS, FITTED)
    sweep_rows: int = option(100_000, "rows on which each k of a range is fitted and scored")
    pairwise_rows: int = option(
        20_000, "silhouette, dunn, hubert and ps are exact up to this many rows, and sampled above"
    )
    amc_edges: list[float] = option(
        [1.0, 50.0, 150.0, 400.0, 600.0, 1200.0, 2500.0, 4000.0],
        "the edges of the amc bins, in kWh per month",
    )
    integral_bins: int = option(8, "how many integral bins")
    constraints: str | None = option(
        None, "for pck_means and mpck_means: a table of meter_a, meter_b and link (must or cannot)"
    )
    constraint_label: str | None = option(
        None, "or the name of a partly filled column of that table, beside meter_id"
    )
    method_options: dict[str, dict[str, object]] = option(
        {}, "by method, such as {'kmeans': {'n_init': 10}}; in a config each method is a key", is_key=False
    )
    estimators: dict[str, object] = option({}, "other libraries' clusterers, by method name", is_key=False)

    def options_of(self, method: str) -> dict[str, object]:
        """Return a method's options: its defaults, under any that were set."""
        defaults = {option.name: option.default for option in keys_of(method_class(method))}
        for name in self.method_options.get(method, {}):
            check_choice(method, name, defaults)
        return defaults | self.method_options.get(method, {})

    def as_keys(self) -> dict[str, object]:
        """Return every key's value, with each method's options under its name."""
        for method in self.method_options:
            method_class(method)
        return super().as_keys() | {method: self.options_of(method) for method in METHODS}

    def given_keys(self) -> frozenset[str]:
        """Return the dotted names of the keys that the user set, the methods' options among them."""
        if self.given is not None:
            return self.given
        return super().given_keys() | {
            f"{method}.{name}" for method, options in self.method_options.items() for name in options
        }


@settings
class OneClustering(Clustering):
    method: str = option("kmeans", "the method, whose options go under its name, as in kmeans.n_init=10")
    k: Clusters = option(8, "how many patterns, or a range to choose from: 5..20, 5..50:5 or [5,8,11]")
    normalise: str | None = option(
        None, "unit (the default for days), peak (for customers), sqrt, demin, mean, l1 or none"
    )
    zeros: str = option(
        "separate", "separate: all-zero rows form cluster -1; keep: they are clustered with the rest"
    )
    prebin: str = option("none", "amc (monthly use) or integral: cluster each bin alone, with its own best k")
    previous: str | None = option(
        None, "an earlier run, whose settings, centres and pattern numbers carry on"
    )


@settings
class UsingModel(Selecting):
    model: str = required("a run of segment, cluster or compare")
    input: str | None = option(None, "readings; null is the model's own")
    attributes: list[str] | None = option(
        None, "the columns of customers= to use, as [heating,rooms]; null is all"
    )
    equipment: str | None = option(None, "a run of detect, whose verdicts car and solar join the attributes")
    table_read: ReadSettings | None = option(
        None, "the user's own keys, where `read` has the model's", is_key=False
    )

    @property
    def for_tables(self) -> ReadSettings:
        """Return the `read` keys for the tables that go with the readings."""
        return self.table_read or self.read
