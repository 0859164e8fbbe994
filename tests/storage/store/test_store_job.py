"""Status, verify, undo, erase and trim."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import labels, profile_frame, read_json, refused, run, saved, store, words
from pandas.testing import assert_frame_equal

import gpujobs
from gpujobs.cli import main
from gpujobs.compute.engines.tasks import run_task

GONE = "forget-me-0003"
DAYS = profile_frame(meters=12, days=10).assign(meter_id=lambda rows: "forget-me-" + rows.meter_id)
TESTS = Path(__file__).parents[2]
KILLED = """
import itertools, os, sys
from gpujobs.cli import main
from gpujobs.compute.engines.tasks import run_task
calls = itertools.count(int(sys.argv[1]), -1)
def hook(event, arguments):
    if event in ("os.link", "os.rename", "shutil.rmtree") and next(calls) == 0:
        os._exit(9)
sys.addaudithook(hook)
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture
def kept(tmp_path):
    """A store of ten days, whose latest delivery added the last and corrected one."""
    last = DAYS[(DAYS.date == "2024-01-10") | (DAYS.index == 30)]
    first = DAYS[DAYS.date < "2024-01-10"].copy()
    first.loc[30, "05:00"] += 1
    for name, rows in {"first": first, "last": last}.items():
        run("ingest", input=saved(rows, tmp_path / f"{name}.parquet"), output=tmp_path / "store", append=True)
    (tmp_path / "forget.csv").write_text(f"meter_id\n{GONE}\n", "utf-8")
    return tmp_path / "store"


def keys_of(action, kept):
    return {"erase": {"meters": kept.parent / "forget.csv"}, "trim": {"before": "2024-01-04"}}.get(action, {})


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def naming(folder, meter):
    """List the files that have an id, as bytes or in any column."""
    return [
        file
        for file, data in contents(folder).items()
        if meter.encode() in data or (data[:4] == b"PAR1" and meter in str(pq.read_table(file).to_pydict()))
    ]


def test_status_reads_no_profiles(kept, out, monkeypatch):
    monkeypatch.setattr(pq, "ParquetFile", None)
    status = read_json(run("store", input=kept, output=out))
    assert (status["meters"], status["days"], status["last_date"]) == (12, 120, "2024-01-10")
    assert [(change["days"], change["days_corrected"]) for change in status["deliveries"]] == [
        (108, 0),
        (13, 1),
    ]
    assert list(pd.read_csv(out / "coverage.csv").meters) == [12] * 10


def test_verify_names_a_part_with_one_changed_byte(kept, out, capsys):
    run("store", input=kept, action="verify", output=out)
    part = max((kept / "profiles").iterdir(), key=os.path.getsize)
    data = bytearray(part.read_bytes())
    data[len(data) // 3] ^= 1
    part.write_bytes(data)
    assert part.name in refused(capsys, "store", input=kept, action="verify", output=out)


def test_undo_takes_back_corrections_once_and_the_file_can_come_again(kept, out, capsys):
    whole = store(kept)
    run("store", input=kept, action="undo", output=out)
    first = run("ingest", input=kept.parent / "first.parquet", output=kept.parent / "first")
    assert_frame_equal(store(kept), store(first))
    assert "no longer" in refused(capsys, "store", input=kept, action="undo", output=out)
    assert_frame_equal(
        store(run("ingest", input=kept.parent / "last.parquet", output=kept, append=True)), whole
    )


def test_undo_takes_back_a_register(tmp_path, out):
    stamps = pd.date_range("2024-01-01", periods=24 * 6 + 1, freq="h")
    rows = pd.DataFrame({"meter_id": "a", "time": stamps, "register_kwh": [500.0 + i for i in range(145)]})
    keys = {"output": tmp_path / "store", "append": True, "read.cumulative": True}
    run("ingest", input=saved(rows[:100], tmp_path / "a.parquet"), **keys)
    wrong = rows[100:].assign(register_kwh=lambda late: late.register_kwh + 3)
    run("ingest", input=saved(wrong, tmp_path / "b.parquet"), **keys)
    run("store", input=tmp_path / "store", action="undo", output=out)
    days = store(run("ingest", input=saved(rows[100:], tmp_path / "c.parquet"), **keys))
    assert len(days) == 6 and (days.filter(like=":") == 1).all(axis=None)


def test_erase_leaves_the_id_in_no_file_and_no_log(kept, model, tmp_path, out, capsys):
    labelled = run("assign", input=kept, model=model, output=tmp_path / "labels", append=True)
    for folder, read in ((kept, store), (labelled, labels)):
        before = read(folder)
        assert naming(folder, GONE)
        capsys.readouterr()
        run("store", input=folder, action="erase", output=out, **keys_of("erase", kept))
        assert not naming(folder, GONE) + naming(out, GONE) and GONE not in str(capsys.readouterr())
        assert_frame_equal(read(folder), before[before.meter_id != GONE].reset_index(drop=True))
    after = labels(labelled)
    assert_frame_equal(labels(run("assign", input=kept, model=model, output=labelled, append=True)), after)


def test_trimmed_days_keep_their_labels_until_those_are_trimmed(kept, model, tmp_path, out):
    keys = {"input": kept, "model": model, "output": tmp_path / "labels", "append": True}
    run("assign", **keys)
    gpujobs.store(kept, action="trim", before="2024-01-04", output=out)
    assert (len(store(kept)), len(labels(run("assign", **keys)))) == (84, 120)
    run("store", input=tmp_path / "labels", action="trim", before="2024-01-04", output=out)
    assert len(labels(run("assign", **keys))) == 84


@pytest.mark.parametrize("action", ["undo", "erase", "trim"])
def test_a_dry_run_and_a_full_disk_change_nothing(action, kept, out, monkeypatch, capsys):
    keys = {"input": kept, "action": action, "output": out, **keys_of(action, kept)}
    before = contents(kept)
    run("store", dry_run=True, **keys)
    assert "would" in capsys.readouterr().out and contents(kept) == before and not out.exists()

    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("gpujobs.storage.store.manifest.Manifest.save", full)
    assert main(words("store", **keys)) != 0 and contents(kept) == before


@pytest.mark.slow
@pytest.mark.parametrize("action", ["undo", "erase", "trim"])
def test_a_kill_leaves_the_store_as_it_was_or_as_it_should_be(action, kept, tmp_path, out):
    keys = {"action": action, "output": out, **keys_of(action, kept)}
    done = shutil.copytree(kept, tmp_path / "done")
    run("store", input=done, **keys)
    for calls in (0, 2, 4, 7, 11, 16):
        copy = shutil.copytree(kept, tmp_path / f"copy{calls}")
        command = [sys.executable, "-c", KILLED, str(calls), *words("store", input=copy, **keys)]
        status = subprocess.run(command, capture_output=True, check=False).returncode
        assert status == 9 or (calls and status == 0)
        assert store(copy).equals(store(kept)) or store(copy).equals(store(done))
        run("store", input=copy, action="verify", output=out)


@pytest.mark.parametrize("version", ["format_1", "format_2"])
def test_released_stores_are_looked_after(version, tmp_path, out):
    folder = shutil.copytree(TESTS / version / "store", tmp_path / "store")
    days = store(folder)
    assert read_json(run("store", input=folder, action="verify", output=out))["days"] == len(days)
    (tmp_path / "forget.csv").write_text(f"meter_id\n{days.meter_id[0]}\n", "utf-8")
    run("store", input=folder, action="erase", meters=tmp_path / "forget.csv", output=out)
    run("store", input=folder, action="trim", before=str(days.date[1])[:10], output=out)
    left = days[(days.meter_id != days.meter_id[0]) & (days.date >= days.date[1])]
    assert_frame_equal(store(folder), left.reset_index(drop=True))
    assert read_json(run("store", input=folder, action="verify", output=out))["days"] == len(left)


@pytest.mark.posix
def test_a_private_store_stays_private(kept, out):
    kept.chmod(0o700)
    run("ingest", input=kept.parent / "first.parquet", output=kept, append=True)
    run("store", input=kept, action="trim", before="2024-01-04", output=out)
    assert kept.stat().st_mode & 0o777 == 0o700


def test_urls_and_torn_copies_are_refused(kept, out, capsys):
    assert "s3://" in refused(capsys, "ingest", input=kept.parent / "first.parquet", output="s3://bucket/a")
    (kept / "run.json").unlink()
    assert "run.json" in refused(capsys, "cluster", input=kept, k=2, output=out)


def test_erase_leaves_no_id_that_was_part_of_a_files_name(model, tmp_path, out):
    (tmp_path / "in").mkdir()
    for meter, rows in DAYS.groupby("meter_id"):
        saved(rows, tmp_path / "in" / f"export_{meter}_2024.parquet")
    (tmp_path / "forget.csv").write_text(f"meter_id\n{GONE}\n", "utf-8")
    labelled = run("assign", input=tmp_path / "in", model=model, output=tmp_path / "labels", append=True)
    for folder in (labelled, run("ingest", input=tmp_path / "in", output=tmp_path / "store")):
        run("store", input=folder, action="erase", meters=tmp_path / "forget.csv", output=out)
        assert naming(folder, GONE) == []


@pytest.mark.parametrize("action", ["ingest", "erase", "trim", "assign"])
def test_every_task_may_run_twice_after_a_worker_died(action, kept, model, tmp_path, monkeypatch):
    def act(name):
        target = shutil.copytree(kept, tmp_path / name)
        if action == "assign":
            return run("assign", input=target, model=model, output=tmp_path / f"{name}-labels")
        if action == "ingest":
            return run("ingest", input=tmp_path / "first.parquet", output=target, append=True)
        run("store", input=target, action=action, output=tmp_path / "status", **keys_of(action, kept))
        return target

    def twice(function, *arguments, **keys):
        with monkeypatch.context() as dying, suppress(SystemExit):
            dying.setattr(os, "replace", lambda *_: sys.exit())
            dying.setattr(Path, "unlink", lambda *_, **__: None)
            run_task(function, *arguments, **keys)
        run_task(function, *arguments, **keys)
        return run_task(function, *arguments, **keys)

    once = act("once")
    monkeypatch.setattr("gpujobs.compute.engines.engine.run_task", twice)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    repeated = act("repeated")
    read = labels if action == "assign" else store
    assert_frame_equal(read(repeated), read(once))
    assert len(list(repeated.rglob("*"))) == len(list(once.rglob("*")))


@pytest.mark.parametrize("action", ["erase", "trim"])
def test_removing_nothing_keeps_the_chance_to_undo(action, kept, out):
    (kept.parent / "forget.csv").write_text("meter_id\nstranger\n", "utf-8")
    keys = {"erase": keys_of("erase", kept), "trim": {"before": "2020-01-01"}}[action]
    run("store", input=kept, action=action, output=out, **keys)
    run("store", input=kept, action="undo", output=out)
    assert len(store(kept)) == 12 * 9
