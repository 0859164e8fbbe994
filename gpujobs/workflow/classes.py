"""From the keys `classes` and `by` to each meter's class."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpujobs.compute.shards import Shards
from gpujobs.customers.classes import NO_CLASS, Classes
from gpujobs.errors import InputError
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.classes import MAX_CLASSES, read_classes
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.library.model import Library
from gpujobs.options import option, settings
from gpujobs.storage.columns import About, MeterSums, OfMeters
from gpujobs.storage.files import find_files
from gpujobs.storage.identity import text_keys
from gpujobs.storage.models import model_folder
from gpujobs.storage.output import read_record
from gpujobs.storage.shuffle.by_meter import MeterFile, Terms, sum_by_meter
from gpujobs.storage.store.table import parquet_metadata, write_part
from gpujobs.workflow.context import JobContext


@settings
class ClassKeys:
    classes: str | None = option(
        None, "the customers' classes: a run of segment, or a table of meter_id and the column by="
    )
    by: str | None = option(None, "the column of classes=; null is class, segment, cluster or the only one")


class _Listed(OfMeters):
    cluster: np.ndarray


def _listed_in(file: Path) -> Iterator[_Listed]:
    for batch in pq.ParquetFile(file).iter_batches(columns=["meter_id", "cluster"], use_threads=False):
        meter = batch["meter_id"].cast(pa.string())
        about = About(part=0, dropped={})
        yield _Listed(key=text_keys(meter), meter=meter, about=about, cluster=batch["cluster"].to_numpy())


def _terms(block: _Listed) -> Terms:
    count = len(block["key"])
    return [block["cluster"].astype(float), np.ones(count)], np.zeros(count, np.int32)


def _clusters(shard: MeterSums) -> np.ndarray:
    """Return each meter's cluster. A table of new customers may have named a meter twice."""
    return np.rint(shard["sums"][:, 0] / shard["sums"][:, 1]).astype(int)


def _present(shard: MeterSums) -> dict[int, int]:
    return dict.fromkeys(np.unique(_clusters(shard)).tolist(), 1)


def _positions(numbers: list[int], shard: MeterSums) -> np.ndarray:
    return pd.Index(numbers).get_indexer(_clusters(shard)) + 1


def _of_run(key: str, name: str) -> tuple[list[Path], dict[int, str]]:
    """Return a run's files of labels, and its segments' names by number."""
    folder = Path(name).expanduser()
    if (folder / "best").is_dir():
        folder /= "best"
    remedy = "Give a run of segment, or a table of meter_id and class."
    if not (folder / "labels.parquet").exists():
        raise InputError(f"{key}={name} is a run that has no labels. {remedy}")
    files = find_files(str(folder / "labels.parquet"), key)
    if "date" in parquet_metadata(files[0]).schema.names:
        raise InputError(f"{key}={name} labels days or months, and not customers. {remedy}")
    if model_folder(str(folder), "library"):
        return files, Library.load(str(folder), key).names
    names = json.loads((folder / "metrics.json").read_text(encoding="utf-8")).get("names", {})
    return files, {int(number): text for number, text in names.items()}


def classes_of(
    job: JobContext, name: str | None, by: str | None, read: ReadSettings, key: str = "classes"
) -> Classes:
    """Read the classes of a run or a table. Without either, all meters are of the class "all"."""
    is_run = name is not None and read_record(Path(name).expanduser()) is not None
    if by is not None and (name is None or is_run):
        raise InputError(f"by={by} names a column of a table. Give that table as {key}=.")
    if name is None:
        return Classes(["all"], ["all"])
    if is_run:
        files, names = _of_run(key, name)
    else:
        table = read_side_table(name, key, read)
        class_of = read_classes(table, by)
        job.notices.extend(table.notices)
        columns = {
            "meter_id": pa.array(class_of.index, pa.string()),
            "cluster": class_of.cat.codes.to_numpy(),
        }
        files, names = [write_part(job.scratch / key, 0, columns)], dict(enumerate(class_of.cat.categories))
    listed = Shards.over(files, job.engine, key).read_blocks(_listed_in)
    sums = sum_by_meter([listed], job.scratch, _terms)
    numbers = sorted(sums.sum(_present), key=lambda number: (number < 0, number))
    if len(numbers) > MAX_CLASSES:
        raise InputError(f"{key}={name} has more than {MAX_CLASSES:,} segments. Use a smaller k.")
    shown = [names.get(number, str(number)) for number in numbers]
    labels = list(map(str, numbers)) if is_run else shown
    of_meter = MeterFile.of(sums, job.scratch, partial(_positions, numbers))
    return Classes([*labels, NO_CLASS], [*shown, NO_CLASS], of_meter)
