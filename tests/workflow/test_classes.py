import pyarrow as pa
import pytest
from helpers import labels, profile_frame, saved

import gpujobs
from gpujobs.errors import InputError
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.jobs.typical import Typical
from gpujobs.workflow.classes import classes_of
from gpujobs.workflow.context import job_context


def classes_for(folder, source, meters, by=None):
    """Return the labels and the names of these meters' classes, and all labels."""
    with job_context("typical", Typical(input=__file__, output=str(folder / "out"), overwrite=True)) as job:
        classes = classes_of(job, source and str(source), by, ReadSettings())
        places = classes.of(pa.array(meters))
        job.conclude([])
    return [classes.labels[p] for p in places], [classes.names[p] for p in places], classes.labels


def test_a_table_gives_its_column_in_one_spelling_and_natural_order(tmp_path):
    rows = "Meter;Tariff;rooms\n007;PC10;1\n7;pc2;2\nb;PC2;3\nb;pc2;3\nc;;4\n"
    (table := tmp_path / "customers.csv").write_text(rows, "utf-8")
    found, _, every = classes_for(tmp_path, table, ["007", "7", "b", "c", "stranger"], "tariff")
    assert found == ["PC10", "pc2", "pc2", "(none)", "(none)"]
    assert every == ["pc2", "PC10", "(none)"]


def test_a_run_gives_its_numbers_and_names(tmp_path):
    run = gpujobs.segment(saved(profile_frame(), tmp_path / "days.parquet"), k=3)
    expected = labels(run.path)
    found, names, _ = classes_for(tmp_path, run.path, [*expected.meter_id, "stranger"])
    assert found == [*expected.cluster.astype(str), "(none)"]
    assert names[:-1] == [run.metrics["names"][number] for number in found[:-1]]


def test_without_a_source_all_meters_are_one_class(tmp_path):
    assert classes_for(tmp_path, None, ["a", "b"])[0] == ["all", "all"]


@pytest.mark.parametrize(
    ("rows", "by", "words"),
    [
        ("meter_id,a,b\nx,1,2\n", None, "Set by=COLUMN"),
        ("meter_id,a,b\nx,1,2\n", "c", "no column c"),
        ("meter_id,a\nx,1\nx,2\n", None, "meter x several"),
        ("meter_id,a,b\nx,,2\n", "a", "blank for every meter"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, rows, by, words):
    (table := tmp_path / "customers.csv").write_text(rows, "utf-8")
    with pytest.raises(InputError, match=words):
        classes_for(tmp_path, table, ["x"], by)


def test_a_run_of_days_is_refused(tmp_path, model):
    with pytest.raises(InputError, match="labels days"):
        classes_for(tmp_path, model, ["x"])
