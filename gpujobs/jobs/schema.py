"""The type of every key. Defaults and explanations are in conf/."""

from dataclasses import dataclass, field
from typing import Any

from gpujobs.compute.settings import ComputeSettings
from gpujobs.ingestion.settings import CleanSettings, ReadSettings
from gpujobs.jobs.method_schema import Methods


@dataclass
class Common:
    output: str
    overwrite: bool
    seed: int
    compute: ComputeSettings
    read: ReadSettings
    clean: CleanSettings

    def __post_init__(self) -> None:
        self.given: set[str] = set()  # the keys on the command line


@dataclass
class Synth(Common):
    input: str | None
    meters: int
    days: int
    interval: int | None
    start: str
    noise: float


@dataclass
class Ingest(Common):
    append: bool
    input: str
    interval: int | None


@dataclass
class Selecting(Common):
    interval: int | None
    start: str | None
    end: str | None


@dataclass
class Assign(Selecting):
    input: str
    model: str


@dataclass
class Clustering(Selecting, Methods):
    level: str
    days: Any
    period: str
    season: str | None
    seasons: dict[str, str]
    holidays: str | None
    k: Any
    sweep_rows: int
    pairwise_rows: int
    amc_edges: list[float]
    integral_bins: int
    constraints: str | None
    constraint_label: str | None


@dataclass
class OneClustering(Clustering):
    method: str
    normalise: str | None
    zeros: str
    prebin: str
    previous: str | None


@dataclass
class Cluster(OneClustering):
    input: str


@dataclass
class Demo(OneClustering):
    meters: int


@dataclass
class Grid:
    methods: Any
    k: Any
    normalise: Any = None
    prebin: Any = "none"
    zeros: Any = "separate"
    options: dict[str, Any] = field(default_factory=dict)


@dataclass
class Weights:
    zero_profile: float
    threshold_ratio: float
    total_error: float
    peak_error: float
    peak_coincidence: float
    weekday_entropy: float
    month_entropy: float
    total_entropy: float
    peak_entropy: float


@dataclass
class Compare(Clustering):
    input: str
    grids: list[Grid]
    methods: Any
    normalise: Any
    prebin: Any
    zeros: Any
    select: str
    finalists: int
    weights: Weights
    threshold: float | None
    rounds: int
    accuracy: str | None
    stability_runs: int


@dataclass
class UsingAttributes(Selecting):
    model: str
    input: str | None
    attributes: list[str] | None


@dataclass
class Classify(UsingAttributes):
    indices: str | None
    classifier: str
    customers: str | None
    max_rules: int
    train_rows: int


@dataclass
class Archetypes(UsingAttributes):
    customers: str
    ranges: dict[str, list[float]]
    archetypes: dict[str, dict[str, Any]]
    holidays: str | None


@dataclass
class Feeder(UsingAttributes):
    customers: str
    holidays: str | None
    feeder_size: int


@dataclass
class PriceTables:
    price: str | None
    demand: str | None
    stamp: str | None


@dataclass
class Price(Selecting):
    input: str
    model: str | None
    level: str
    prices: str | None
    a: float | None
    b: float | None
    fit: str | None
    load: str | None
    load_scale: float | None
    typical_day: bool
    tables: PriceTables
    grouping: str
    rho: float | None
    groups: int | None
    k: int
    theta: float
    audit: bool
    inspect: int | None


@dataclass
class Doctor:
    compute: ComputeSettings


@dataclass
class Site:
    gpu_nodes: int
    cpu_nodes: int
    gpu_partition: str | None
    cpu_partition: str | None
    account: str | None
    time: str
    gpus: int
    gpu_type: str | None
    cores: int
    memory: str | None
    modules: list[str]
    interface: str | None
    scratch: str | None
    python: str | None
    options: list[str]


@dataclass
class Submit:
    site: Site
    dry_run: bool
    wait: bool


# Keys that name files to read. A change in any of them makes checkpoints stale.
INPUT_KEYS = ("input", "model", "previous", "customers", "constraints", "indices", "prices", "fit", "load")
JOBS: dict[str, tuple[type, str]] = {
    "demo": (Demo, "make synthetic data and run the main job on it"),
    "synth": (Synth, "make a store of synthetic profiles"),
    "ingest": (Ingest, "read meter exports into a store"),
    "cluster": (Cluster, "find the typical patterns: the main job"),
    "compare": (Compare, "rank many clusterings, and keep the best"),
    "assign": (Assign, "label new readings with a saved library"),
    "classify": (Classify, "learn rules that classify new customers, and apply them"),
    "archetypes": (Archetypes, "link patterns to customers' attributes"),
    "feeder": (Feeder, "estimate feeder loads from bills and meters"),
    "price": (Price, "make tariff groups that are hard to game"),
    "submit": (Submit, "run any job under SLURM"),
    "doctor": (Doctor, "say what hardware works, and check its results"),
}
