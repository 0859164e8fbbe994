"""Tables that deltalake and pyiceberg write, behind one set of verbs, and the rows that they should hold."""

import json
import struct
import uuid
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from helpers import slots, store
from numpy.testing import assert_allclose


def readings(first, days, meters="abcdef", seed=0):
    times = pd.date_range(first, periods=24 * days, freq="h").as_unit("us")
    rows = pd.DataFrame(
        {"meter_id": np.repeat(list(meters), len(times)), "start": np.tile(times, len(meters))}
    )
    rows["kwh"] = np.random.default_rng(seed).uniform(0.2, 0.6, len(rows)).round(3)
    return pa.Table.from_pandas(rows.assign(date=rows.start.dt.date).astype({"meter_id": object}))


def assert_holds(folder, rows):
    """Compare a store with a pivot of long rows."""
    rows = rows.to_pandas()
    days = rows.assign(hour=rows.start.dt.hour).pivot(
        index=["meter_id", "date"], columns="hour", values="kwh"
    )
    found = store(folder)
    assert list(zip(found.meter_id, pd.to_datetime(found.date).dt.date, strict=True)) == list(days.index)
    assert_allclose(found[slots(60)], days, rtol=1e-6)


class Delta:
    def __init__(self, folder, name="readings", **configuration):
        self.name = str(folder / name)
        self.configuration = configuration or None

    @property
    def table(self):
        from deltalake import DeltaTable

        return DeltaTable(self.name)

    def append(self, rows):
        from deltalake import write_deltalake

        write_deltalake(
            self.name, rows, mode="append", partition_by=["date"], configuration=self.configuration
        )
        self.configuration = None

    def delete(self, meter):
        self.table.delete(f"meter_id = '{meter}'")

    def double(self, meter):
        self.table.update({"kwh": "2 * kwh"}, predicate=f"meter_id = '{meter}'")

    def rows(self):
        return pa.table(self.table.scan().read_all())

    def version(self):
        return self.table.version()

    def delete_by_vector(self, positions):
        """Mark rows of the first file as deleted, in the form that the Delta protocol gives."""
        log = Path(self.name, "_delta_log")
        actions = map(json.loads, (log / f"{0:020}.json").read_text("utf-8").splitlines())
        added = next(action["add"] for action in actions if "add" in action)
        roaring = struct.pack(f"<IIHHI{len(positions)}H", 12346, 1, 0, len(positions) - 1, 16, *positions)
        bitmap = struct.pack("<IQI", 1681511377, 1, 0) + roaring
        file = Path(self.name, f"deletion_vector_{uuid.uuid4()}.bin")
        file.write_bytes(
            b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
        )
        vector = {
            "storageType": "p",
            "pathOrInlineDv": file.as_uri(),
            "offset": 1,
            "sizeInBytes": len(bitmap),
        }
        commit = [
            {"remove": {"path": added["path"], "dataChange": True, "deletionTimestamp": 1}},
            {"add": added | {"deletionVector": vector | {"cardinality": len(positions)}}},
        ]
        (log / f"{self.version() + 1:020}.json").write_text("\n".join(map(json.dumps, commit)), "utf-8")


class Iceberg:
    def __init__(self, folder, name=None, **properties):
        from pyiceberg.catalog.sql import SqlCatalog

        self.name = name or str(folder / "readings")
        self.catalog = SqlCatalog("test", uri=f"sqlite:///{folder}/catalogue.db", **properties)
        self.catalog.create_namespace("meters")
        self.table = None

    def append(self, rows):
        if self.table is None:
            self.table = self.catalog.create_table("meters.readings", rows.schema, location=self.name)
            with self.table.update_spec() as update:
                update.add_identity("date")
        self.table.append(rows)

    def delete(self, meter):
        self.table.delete(f"meter_id = '{meter}'")

    def double(self, meter):
        rows = self.table.scan(f"meter_id = '{meter}'").to_arrow()
        rows = rows.set_column(2, "kwh", pa.array(2 * rows["kwh"].to_numpy()))
        self.table.overwrite(rows, f"meter_id = '{meter}'")

    def rows(self):
        return self.table.scan().to_arrow()

    def version(self):
        return self.table.current_snapshot().snapshot_id

    def add_delete_file(self, monkeypatch, positions, by_equality=False):
        """Commit a file of deletes, as Spark and Flink do. pyiceberg itself only rewrites data files."""
        from pyiceberg.manifest import DataFile, DataFileContent, ManifestContent, ManifestWriterV2

        data = next(iter(self.table.scan().plan_files())).file
        path = Path(self.name, "data", "deletes.parquet")
        pq.write_table(pa.table({"file_path": [data.file_path] * len(positions), "pos": positions}), path)
        deletes = DataFile.from_args(
            content=DataFileContent.EQUALITY_DELETES if by_equality else DataFileContent.POSITION_DELETES,
            file_path=str(path),
            file_format=data.file_format,
            partition=data.partition,
            record_count=len(positions),
            file_size_in_bytes=path.stat().st_size,
        )
        deletes.spec_id = data.spec_id
        with monkeypatch.context() as patch, self.table.transaction() as transaction:
            patch.setattr(ManifestWriterV2, "content", lambda _: ManifestContent.DELETES)
            with transaction.update_snapshot().fast_append() as update:
                update.append_data_file(deletes)
