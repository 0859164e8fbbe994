"""A finished output folder, as tables, metrics and a chart."""

import json
import os
import shutil
from collections.abc import Sequence
from functools import cached_property, partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpujobs.api.estimators import fitted_estimator
from gpujobs.errors import InputError
from gpujobs.library.model import Library
from gpujobs.notices import Notice
from gpujobs.report.overview import main_chart
from gpujobs.report.page import number
from gpujobs.storage.files import Json
from gpujobs.storage.models import model_folder
from gpujobs.storage.output import STORE_VERSION, check_version, read_record, writing

if TYPE_CHECKING:
    from plotly.graph_objects import Figure as PlotlyFigure

TEXT_COLUMNS = (
    "meter_id",
    "class",
    "feeder",
    "scenario",
    "archetype",
    "attribute",
    "value",
    "clusters",
    "extrapolates",
    "reason",
    "equipment",
    "evidence",
    "name",
    "season",
)
SHORT_NAMES = {"peaks": "feeder_peaks", "loads": "feeder_loads"}
MAIN_TABLES = (
    "feeder_peaks",
    "scores",
    "groups",
    "odds_ratios",
    "segments",
    "patterns",
    "equipment",
    "typical_days",
)


def _read_csv(path: Path) -> pd.DataFrame:
    header = pd.read_csv(path, nrows=0).columns
    texts = [
        name for name in header if name in TEXT_COLUMNS and (name != "clusters" or "archetype" in header)
    ]
    blanks = {name: [""] for name in header if name not in texts}
    dates = [name for name in ("date", "first", "last") if name in header] or None
    frame = pd.read_csv(
        path, dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=blanks, parse_dates=dates
    )
    # The apostrophe that keeps a spreadsheet from running a name is no part of it.
    return frame.assign(
        **{name: frame[name].astype("str").str.replace(r"^'(?=[=+@-])", "", regex=True) for name in texts}
    )


class RunFolder(os.PathLike[str]):
    """What a job wrote. Each of `tables` is an attribute, which is read as a pandas frame on first use.

    It serves as a path, and so as another job's `model`, `previous` or `input`.
    """

    # For editors. A run has only some of these, and `__getattr__` loads each on first use.
    model: Any
    adoption: pd.DataFrame
    archetypes: pd.DataFrame
    audit: pd.DataFrame
    bills: pd.DataFrame
    changed_meters: pd.DataFrame
    changes: pd.DataFrame
    classes: pd.DataFrame
    coverage: pd.DataFrame
    customers: pd.DataFrame
    diversity: pd.DataFrame
    equipment: pd.DataFrame
    feeder_loads: pd.DataFrame
    feeder_peaks: pd.DataFrame
    groups: pd.DataFrame
    headroom: pd.DataFrame
    k_choice: pd.DataFrame
    labels: pd.DataFrame
    loads: pd.DataFrame
    marks: pd.DataFrame
    meters: pd.DataFrame
    migration: pd.DataFrame
    missing_meters: pd.DataFrame
    odds_ratios: pd.DataFrame
    overloads: pd.DataFrame
    patterns: pd.DataFrame
    peaks: pd.DataFrame
    profiles: pd.DataFrame
    quality: pd.DataFrame
    rates: pd.DataFrame
    response: pd.DataFrame
    scenarios: pd.DataFrame
    scores: pd.DataFrame
    segments: pd.DataFrame
    shapes: pd.DataFrame
    suspect_meters: pd.DataFrame
    typical_days: pd.DataFrame
    unfit: pd.DataFrame
    unpriced: pd.DataFrame
    unregistered: pd.DataFrame
    unusual_customers: pd.DataFrame
    virtual_profiles: pd.DataFrame
    year: pd.DataFrame

    def __init__(self, path: Path, summary: Sequence[str] = (), holds: Sequence[object] = ()) -> None:
        if (record := read_record(path)) is None:
            raise InputError(f"{path} is no finished output of gpujobs. Give a folder that has a run.json.")
        check_version(record.get("format_version"), path, STORE_VERSION)
        self.path = path
        self.job = str(record.get("job"))
        self.config = record.get("config", {})
        self._summary = list(summary)
        self._holds = list(holds)  # temporary folders that it needs

    def __fspath__(self) -> str:
        return str(self.path)

    def _files(self) -> dict[str, Path]:
        if self.job == "compare":
            folders = [self.path / "best", self.path]
        else:
            folders = [self.path]
        found = {
            file.stem: file
            for folder in folders
            for kind in ("csv", "parquet")
            for file in folder.glob(f"*.{kind}")
        }
        found |= {name: self.path / name for name in ("profiles", "marks") if (self.path / name).is_dir()}
        return found | {short: found[name] for short, name in SHORT_NAMES.items() if name in found}

    @property
    def tables(self) -> list[str]:
        """List the names of the run's tables."""
        return sorted(self._files())

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "path":
            raise AttributeError(name)
        if name == "model":
            self.model = fitted_estimator(self._library())
            return self.model
        if (file := self._files().get(name)) is not None:
            if file.suffix == ".csv":
                frame = _read_csv(file)
            else:
                frame = pd.read_parquet(file)
            if name == "labels" and (names := self._names()):
                frame["name"] = frame["cluster"].map(names)
        elif name == "patterns" and self.job in ("assign", "classify"):
            frame = _patterns_of(self._library())
        else:
            raise AttributeError(
                f"This run of {self.job} has no table {name}. It has {', '.join(self.tables) or 'none'}."
            )
        setattr(self, name, frame)
        return frame

    def _library(self) -> Library:
        """Load the library that the run fitted, or that it labelled with."""
        if self.job == "assign":
            return Library.load(self.config["model"])
        if not model_folder(str(self.path), "library"):
            raise AttributeError(f"A run of {self.job} has no model. segment, cluster and compare fit one.")
        return Library.load(str(self.path))

    def normalise(self, kwh: ArrayLike) -> np.ndarray:
        """Turn profiles [row, slot] of kWh into the rows that `model` takes."""
        return self._library().preparation.shaping(np.ascontiguousarray(kwh, np.float32))

    def _names(self) -> dict[int, str]:
        """Return the patterns' names by their numbers, if the run knows them."""
        for folder in (self.path / "best", self.path):
            if model_folder(str(folder), "library"):
                return Library.load(str(folder)).names
        return {int(cluster): name for cluster, name in self.metrics.get("names", {}).items()}

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    @cached_property
    def metrics(self) -> Json:
        """Return the run's figures and warnings."""
        file = next(
            (file for name in ("metrics", "quality") if (file := self.path / f"{name}.json").exists()), None
        )
        if not file:
            return {}
        return json.loads(file.read_text(encoding="utf-8"))

    @property
    def warnings(self) -> list[str]:
        """List what should make a reader careful."""
        return self.metrics.get("warnings", [])

    @property
    def notices(self) -> list[Notice]:
        """List the warnings and notes, each with its code. Runs of release 0.3.0 and before have none."""
        return [Notice(**each) for each in self.metrics.get("notices", [])]

    @property
    def report(self) -> Path:
        """Return the path of the report, to open in a browser."""
        return self.path / "report.html"

    @property
    def summary(self) -> list[str]:
        """Say what the job found, as the command does."""
        return self._summary or (read_record(self.path) or {}).get("summary") or [f"A run of {self.job}."]

    def plot(self) -> "PlotlyFigure":
        """Draw the run's main result as a Plotly figure, which a notebook shows."""
        from plotly.graph_objects import Figure

        title, drawn = main_chart(self.job, self.tables, partial(getattr, self), self.metrics)
        return Figure(drawn.figure()).update_layout(title=title, margin_t=50, showlegend=len(drawn.lines) > 1)

    def save(self, output: str | os.PathLike[str], overwrite: bool = False) -> Self:
        """Copy the run to a folder of your own, where it lives from then on."""
        if (path := Path(output).expanduser().resolve()) == self.path:
            return self
        with writing(path, "saved", overwrite) as written:
            for name in (record := read_record(self.path) or {})["files"]:
                copy = shutil.copytree if (self.path / name).is_dir() else shutil.copy
                copy(self.path / name, written.folder / name)
            written.record.update(record)
        self.path = path
        LASTING.extend(self._holds)
        return self

    def __repr__(self) -> str:
        return "\n".join([*self.summary, f"Tables: {', '.join(self.tables)}"])

    def _repr_html_(self) -> str:
        main = next((name for name in MAIN_TABLES if name in self.tables), None)
        table = getattr(self, main).iloc[:12, :10] if main else None
        if main == "patterns" and table is not None:
            table = table.iloc[:, :2].assign(name=table["cluster"].map(self._names()).fillna(""))
        lines = [*self.summary, f"Tables: {', '.join(self.tables)}. Draw it with .plot(), or open .report."]
        shown = ""
        if table is not None:
            shown = table.to_html(index=False, float_format=number)
        return (
            f"<b>gpujobs {escape(self.job)}</b>" + "".join(f"<p>{escape(line)}</p>" for line in lines) + shown
        )


# Tables that saved runs were made from stay until Python exits, so that later jobs find their model's
# readings.
LASTING: list[object] = []


def _patterns_of(library: Library) -> pd.DataFrame:
    means = pd.DataFrame(library.learned["patterns"], columns=library.preparation.columns(library.interval))
    return (
        pd.DataFrame({"cluster": library.numbers, "size": library.learned["sizes"]})
        .join(means)
        .assign(name=library.learned["names"])
        .sort_values("cluster")
    )


def open_run(path: str | os.PathLike[str]) -> RunFolder:
    """Open the output folder of any job, from this release or an earlier one.

    Parameters
    ----------
    path : str or PathLike
        the folder that a job's `output` named

    Returns
    -------
    RunFolder
        the run, whose tables are read on first use

    Examples
    --------
    >>> import tempfile, pandas as pd, gpujobs
    >>> times = pd.date_range("2025-01-01", periods=48, freq="h")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     store = gpujobs.ingest(pd.DataFrame({"time": times, "kwh": 0.5}), output=f"{folder}/store")
    ...     len(gpujobs.open_run(f"{folder}/store").profiles)
    2
    """
    return RunFolder(Path(path).expanduser().resolve())
