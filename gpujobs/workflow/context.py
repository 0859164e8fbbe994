"""What every job does around its own work: the output folder, the engine, checkpoints and run.json."""

import os
import platform
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from uuid import uuid4

from gpujobs import __version__, progress, system
from gpujobs.compute.engines.checkpoints import Checkpoints, token
from gpujobs.compute.engines.devices import Work, open_engine
from gpujobs.compute.engines.engine import Engine
from gpujobs.compute.usage import own_usage, usage_record
from gpujobs.errors import InputError, check_count
from gpujobs.notices import Notice, notice
from gpujobs.report.findings import Findings, write_findings
from gpujobs.report.page import METHOD, Section, listing
from gpujobs.report.quality import Intake
from gpujobs.storage.files import check_local, find_files, fingerprint, plain
from gpujobs.storage.lakes.inputs import is_lake, list_lake
from gpujobs.storage.locations import Location
from gpujobs.storage.models import MADE_BY, model_folder
from gpujobs.storage.output import read_record, write_record, writing
from gpujobs.storage.store.manifest import MANIFEST, store_at
from gpujobs.workflow.recipe import NO_PART_IN_THE_RESULT, write_recipe
from gpujobs.workflow.settings import INPUT_KEYS, Common

TARIFF_KEYS = ("tariff", "against", "prices")
RUN_TABLES = {
    "customers": ("response.parquet", "equipment.parquet"),
    "response": ("response.parquet",),
    "equipment": ("equipment.parquet",),
    **dict.fromkeys(TARIFF_KEYS, ("tariff.yaml",)),
    "exclude": ("suspect_meters.csv",),
    "only": ("suspect_meters.csv",),
}
LIBRARIES = ("numpy", "numba", "scipy", "scikit-learn", "pyarrow", "dask", "pyvinecopulib")
GPU_LIBRARIES = {
    "cupy": ("cupy-cuda12x", "cupy-cuda13x", "cupy"),
    "cuml": ("cuml-cu12", "cuml-cu13", "cuml"),
}


@dataclass(frozen=True)
class Result:
    """A finished output folder, with the lines that sum it up."""

    job: str
    path: Path | None  # a dry run has none
    findings: Sequence[str] = ()
    status: int = 0  # for the command to exit with
    notices: Sequence[Notice] = ()

    @property
    def summary(self) -> list[str]:
        """Say what the job found, and where to read more."""
        if self.path is None:
            return list(self.findings)
        report = self.path / "report.html"
        return [*self.findings, f"Report: {report}" if report.exists() else f"Output: {self.path}"]


@dataclass
class JobContext:
    job: str
    path: Path  # where the folder will stand
    engine: Engine
    folder: Path  # where it is built
    scratch: Path
    record: dict[str, object]
    given: frozenset[str]  # the keys that the user set
    anonymous: bool
    notices: list[Notice] = field(default_factory=list)  # for the result, the report and the metrics
    nested: list[Path] = field(default_factory=list)  # run folders inside this one
    intake: Intake = field(default_factory=Intake)
    result: Result = field(init=False)

    def conclude(self, summary: Sequence[str], method: Sequence[str] = ()) -> None:
        """Set the result, from the job's own lines and those on its input."""
        warnings_first = sorted(self.notices, key=lambda notice: notice.level == "note")
        lines = [*self.intake.summary, *summary, *method, *self.intake.method, *map(str, warnings_first)]
        self.result = Result(self.job, self.path, lines, notices=warnings_first)

    def finish(self, findings: Findings) -> None:
        """Write metrics.json and the report, and set the result."""
        method = Section(METHOD, [*findings.method, *self.intake.method])
        sections = [*findings.sections, *self.intake.sections, method]
        write_findings(self.folder, replace(findings, sections=sections), self.notices, self.anonymous)
        self.conclude(findings.summary, findings.method)

    def ignore(self, keys: Collection[str], situation: str) -> None:
        """Say so if any of these keys, or a key under one, was given."""
        if found := sorted(key for key in self.given if key in keys or key.partition(".")[0] in keys):
            self.notices.append(notice("keys_unused", f"{listing(found)} had no effect with {situation}."))


def input_names(config: Common) -> dict[str, str]:
    """Return the paths that the job reads, by the key that names them."""
    given = {key: getattr(config, key, None) for key in INPUT_KEYS}
    for name, keys in getattr(config, "add", {}).items():
        given[f"add.{name}.profiles"] = keys.get("profiles")
    return {key: name for key, name in given.items() if isinstance(name, str)}


def input_files(config: Common, absent: Collection[str] = ()) -> dict[str, list[Path]]:
    """List the files that the job reads, by the key that names them."""
    return {key: _files_of(key, name) for key, name in input_names(config).items() if key not in absent}


def absent_inputs(config: Common) -> list[str]:
    """List the keys whose files are not there yet."""
    absent = []
    for key, name in input_names(config).items():
        if key == "input" and is_lake(name):
            continue
        check_local(key, name)
        try:
            _files_of(key, name)
        except InputError:
            absent.append(key)
    return absent


def table_in(key: str, name: str) -> str:
    """Return the table that a key takes from another job's run folder, or else the name as it is."""
    for table in RUN_TABLES.get(key, ()):
        if (found := Path(name).expanduser() / table).exists():
            return str(found)
    return name


def _files_of(key: str, name: str) -> list[Path]:
    """Return the files by which an input is recognised.

    A store is known by its manifest and its newest part, and a run by its model, however large they are.
    """
    if key == "input" and is_lake(name):
        Location.of(name)  # which refuses credentials
        return []
    if (key == "input" or key.startswith("add.")) and (store := store_at(name)):
        return [store / MANIFEST, *sorted((store / "profiles").glob("[!._]*"), key=os.path.getmtime)[-1:]]
    name = table_in(key, name)
    if key == "model" and (models := [folder for kind in MADE_BY if (folder := model_folder(name, kind))]):
        name = str(models[0])
    files = find_files(name, key, whole=key in ("model", "previous"))
    if key in TARIFF_KEYS:
        from gpujobs.pricing.tariff_files import tables_named_in  # most jobs are spared this import

        files += tables_named_in(name, key)
    return files


def _fingerprints(config: Common, inputs: Mapping[str, list[Path]]) -> dict[str, str]:
    """Return the hash by which each input is recognised. A lake has no local files, and is listed."""
    prints = {key: fingerprint(files) for key, files in inputs.items()}
    if inputs.get("input") == []:
        prints["input"] = list_lake(getattr(config, "input", "")).identity
    return prints


def output_path(config: Common) -> Path:
    """Return the job's output folder as an absolute path."""
    if not config.output:
        raise InputError("output= is empty. Name a new folder.")
    check_local("output", config.output)
    return Path(config.output).expanduser().resolve()


def may_replace(config: Common) -> bool:
    """Return whether the job may take the place of a finished folder."""
    return config.overwrite or getattr(config, "append", False)


def check_common(config: Common, absent: Collection[str] = ()) -> dict[str, list[Path]]:
    """Refuse a bad seed, missing inputs or an output that holds them, and give the input files."""
    check_count("seed", config.seed, 0, 2**32 - 1)
    inputs = input_files(config, absent)
    output = output_path(config)
    for key, files in inputs.items():
        if any(file.resolve().is_relative_to(output) for file in files):
            raise InputError(f"output={config.output} holds this job's {key}. Name another folder.")
    return inputs


def finished_before(job: str, config: Common) -> Result | None:
    """Return the result of an earlier run in the same folder, if it had the same settings and inputs."""
    record = read_record(path := output_path(config)) or {}
    if record.get("job") != job or record["config"] | NO_PART_IN_THE_RESULT != plain(
        config.as_keys() | NO_PART_IN_THE_RESULT
    ):
        return None
    prints = _fingerprints(config, input_files(config))
    if record.get("fingerprints") != prints:
        return None
    return Result(job, path, record["summary"], record.get("exit_status", 0))


def _shared_paths(inputs: Mapping[str, list[Path]], scratch: Path) -> dict[str, Path]:
    """Name a file of each thing that workers read or write. The driver alone reads the other inputs."""
    # A new file, since a worker's own disk may have a folder of the same name.
    marker = scratch / f"shared-{uuid4().hex}"
    marker.touch()
    read = {key: inputs[key][-1] for key in ("input", "previous") if inputs.get(key)}
    return read | {"output": marker}


def _installed_version(distributions: Sequence[str]) -> str | None:
    """Return the version of a library that is distributed under several names, without importing it."""
    for name in distributions:
        with suppress(PackageNotFoundError):
            return version(name)
    return None


@contextmanager
def job_context(job: str, config: Common, estimate: Callable[[], Work] = Work) -> Iterator[JobContext]:
    """Give a job its engine and a folder to build, and put that folder in place when the block ends."""
    started = time.monotonic()
    used_before = [own_usage()]
    settings = config.as_keys()
    inputs = check_common(config)
    prints = _fingerprints(config, inputs)
    versions = {
        "gpujobs": __version__,
        "python": platform.python_version(),
        **{n: version(n) for n in LIBRARIES},
        **{name: _installed_version(names) for name, names in GPU_LIBRARIES.items()},
    }
    identity = token(job, settings | NO_PART_IN_THE_RESULT, prints, versions)
    with progress.timing(), writing(output_path(config), identity, may_replace(config)) as output:
        with open_engine(config.compute, estimate) as engine:
            engine.check_paths(_shared_paths(inputs, output.scratch))
            if config.compute.scheduler:  # its workers have done other work before
                used_before = engine.usage() + used_before
            engine.checkpoints = Checkpoints(output.scratch / f"checkpoints-{engine.backend}")
            run = JobContext(
                job,
                output.path,
                engine,
                output.folder,
                output.scratch,
                output.record,
                config.given_keys(),
                config.anonymous,
            )
            run.notices.extend(engine.notices)
            yield run
            used = usage_record(used_before, engine.usage())
        write_recipe(output.folder, job, config, input_names(config))
        run.record.update(
            job=job,
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
            config=settings,
            versions=versions,
            input_path=settings.get("input") and str(Location.of(str(settings["input"]))),
            input_fingerprint=prints.get("input"),
            fingerprints=prints,
            summary=run.result.findings,
            device=engine.description,
            slurm=system.slurm_job(),
            **used,
            checkpoints_reused=engine.checkpoints.replayed,
            stage_seconds=progress.stage_seconds(),
            seconds=round(time.monotonic() - started, 3),
        )
        for folder in run.nested:
            write_record(folder, run.record)
