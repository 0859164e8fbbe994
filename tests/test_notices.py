import ast

import pytest
from helpers import IDS, ROOT, customers_csv, profile_frame, read_json, refused, run, saved

import gpujobs
from gpujobs.cli.key_table import rows_of
from gpujobs.jobs import JOBS
from gpujobs.notices import codes


def codes_in_the_source():
    for file in ROOT.glob("gpujobs/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            name = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            if name == "notice" or (name.endswith("warn") and name != "warnings.warn"):
                code = node.args[1] if name.endswith("_warn") else node.args[0]
                yield from (part.value for part in ast.walk(code) if isinstance(part, ast.Constant))


def test_the_source_and_the_catalogue_have_the_same_codes():
    assert set(codes_in_the_source()) == set(codes())


def test_every_key_that_settles_a_notice_exists():
    keys = {row[0] for job in JOBS for row in rows_of(job)}
    assert {code.key for code in codes().values()} - keys == {None}


@pytest.fixture
def export(tmp_path):
    days = profile_frame(meters=3, days=3).melt(["meter_id", "date"], var_name="time", value_name="value")
    days.to_csv(tmp_path / "export.csv", index=False)
    return tmp_path / "export.csv"


def test_a_warning_has_its_code_in_every_output(export, out, capsys):
    run("ingest", input=export, output=out, read__stamp="start")
    (found,) = gpujobs.open_run(out).notices
    assert (found.code, found.level, found.key) == ("unit_assumed", "warning", "read.unit")
    assert f"Warning: {found.text}" in capsys.readouterr().out
    for name in ("metrics.json", "quality.json"):
        assert read_json(out, name)["warnings"] == [found.text]
        assert read_json(out, name)["notices"] == read_json(out)["notices"]


def test_the_key_of_an_assumption_settles_it(export, out, capsys):
    keys = {"input": export, "output": out, "read__stamp": "start", "read__strict": True}
    assert "No unit is stated" in refused(capsys, "ingest", **keys)
    assert read_json(run("ingest", read__unit="kWh", **keys))["notices"] == []


def test_a_note_is_no_warning(table, out):
    found = gpujobs.open_run(run("cluster", input=table, output=out, k=3, som__epochs=5))
    assert [(notice.code, notice.level) for notice in found.notices] == [("keys_unused", "note")]
    assert found.warnings == []


@pytest.mark.parametrize(("ending", "warned"), [("0059,north,2024-01,290", False), ("0059,nor", True)])
def test_bills_that_were_cut_short_get_the_warning_of_readings(model, tmp_path, ending, warned):
    rows = [f"{number:04},north,2024-01,{290 + number}" for number in range(20)]
    (tmp_path / "bills.csv").write_text("\n".join(["meter_id,feeder,month,kwh", *rows, ending]), "utf-8")
    found = gpujobs.feeder(model, customers=tmp_path / "bills.csv")
    assert ("file_cut_short" in {notice.code for notice in found.notices}) == warned


@pytest.mark.parametrize("words", ["segment k=1", "cluster k=2..4", "price a=0.01 b=1", "archetypes"])
def test_readings_that_are_all_zero_are_refused_as_such(words, model, tmp_path, out, capsys):
    days = profile_frame()
    days.iloc[:, 2:] = 0
    keys = {"input": saved(days, tmp_path / "zero.parquet"), "output": out}
    if words == "archetypes":
        keys |= {"model": model, "customers": customers_csv(tmp_path, meter_id=IDS, kind=["a", "b"] * 30)}
    assert "All readings are zero" in refused(capsys, *words.split(), **keys)
