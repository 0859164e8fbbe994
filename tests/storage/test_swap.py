"""Output folders where a swap takes two steps, and where an open file pins its folder, as on Windows."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from exports import ingested, plain_rows
from helpers import profile_frame, read_json, refused, run, store, words

from gpujobs import system
from gpujobs.cli import main
from gpujobs.storage import swap
from gpujobs.storage.output import writing

FIRST, SECOND = (
    plain_rows(profile_frame(meters=3, days=2, start=day)) for day in ("2024-01-01", "2024-01-03")
)
KILLED = """
import os, sys
from gpujobs import system
from gpujobs.cli import main
system.exchange = lambda *_: False
rename, steps = os.rename, iter(range(9))
def dying(source, target):
    rename(source, target)
    if next(steps) == int(sys.argv[1]):
        os._exit(9)
os.rename = dying
main(sys.argv[2:])
"""


@pytest.fixture
def held(monkeypatch):
    """The files that another program has open. No folder around them can be moved or deleted."""
    files = []

    def guarded(function):
        def call(path, *args, **keys):
            if any(file.is_relative_to(path) for file in files):
                raise PermissionError(13, "Access is denied", str(path))
            return function(path, *args, **keys)

        return call

    monkeypatch.setattr(os, "rename", guarded(os.rename))
    monkeypatch.setattr(swap.shutil, "rmtree", guarded(swap.shutil.rmtree))
    monkeypatch.setattr(system, "exchange", lambda *_: False)
    monkeypatch.setattr(swap, "PAUSES", (0, 0))
    return files


def test_an_open_file_costs_neither_the_old_output_nor_the_new_result(held, table, out, capsys):
    run("cluster", input=table, output=out, k=2)
    held.append(out / "patterns.csv")
    again = words("cluster", input=table, output=out, k=3, overwrite=True)
    for name in ("out.new", "out.new1"):
        assert main(again) == 1
        message = capsys.readouterr().err.splitlines()[-1]
        assert f"Close {out / 'patterns.csv'} in" in message and name in message
        assert [read_json(folder, "run.json")["config"]["k"] for folder in (out, out.with_name(name))] == [
            2,
            3,
        ]
    held.clear()
    assert main(again) == 0 and read_json(out, "run.json")["config"]["k"] == 3
    assert not list(out.parent.glob(".out*"))


def test_a_store_with_an_open_file_stays_as_it_was(held, out, capsys):
    ingested(FIRST, out)
    held.append(next((out / "profiles").iterdir()))
    SECOND.to_csv(night := out.with_name("night.csv"), index=False)
    assert main(words("ingest", input=night, output=out, append=True)) == 1
    assert held[0].name in capsys.readouterr().err
    assert [len(store(folder)) for folder in (out, out.with_name("out.new"))] == [6, 12]


def test_a_file_that_is_held_for_a_moment_is_waited_for(held, out, monkeypatch):
    ingested(FIRST, out)
    held.append(out / "run.json")
    monkeypatch.setattr(swap, "time", SimpleNamespace(sleep=lambda _: held.clear()))
    assert len(ingested(SECOND, out, append=True)) == 12


def test_a_second_step_that_fails_is_undone(held, out):
    ingested(FIRST, out)
    held.append(swap.work_folder(out) / "result/run.json")
    SECOND.to_csv(night := out.with_name("night.csv"), index=False)
    assert main(words("ingest", input=night, output=out, append=True)) == 1
    assert [len(store(folder)) for folder in (out, out.with_name("out.new"))] == [6, 12]


@pytest.mark.parametrize(("step", "days"), [(0, 6), (1, 12)])
def test_a_kill_during_the_swap_leaves_a_whole_store_for_any_job(step, days, out, tmp_path):
    ingested(FIRST, out)
    SECOND.to_csv(night := tmp_path / "night.csv", index=False)
    append = words("ingest", input=night, output=out, append=True)
    assert (
        subprocess.run([sys.executable, "-c", KILLED, str(step), *append], capture_output=True).returncode
        == 9
    )
    assert out.exists() == bool(step)
    assert read_json(run("cluster", input=out, output=tmp_path / "days", k=2))["rows"] == days
    assert main(append) == 0 and len(store(out)) == 12


def test_one_run_at_a_time_and_no_lock_is_left(table, out, capsys):
    with writing(out, "other", False):
        assert "Another run is writing" in refused(capsys, "cluster", input=table, output=out)
    assert sorted(path.name for path in out.parent.iterdir()) == ["days.parquet", "out"]


def test_price_leaves_nothing_behind(table, out):
    run("price", input=table, output=out, a=1, b=1, k=3, grouping="optimal")
    assert sorted(path.name for path in out.parent.iterdir()) == ["days.parquet", "out"]


@pytest.mark.parametrize("status", [0, -1])
def test_macos_is_asked_to_swap(status, monkeypatch):
    calls = []
    library = SimpleNamespace(renamex_np=lambda *args: calls.append(args) or status)
    monkeypatch.setattr(ctypes, "CDLL", lambda name: library)
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform="darwin"))
    assert system.exchange(Path("a"), Path("b")) == (status == 0) and calls == [(b"a", b"b", 2)]


def test_jobs_run_without_what_macos_lacks(monkeypatch, out):
    monkeypatch.setattr(system, "exchange", lambda *_: False)
    for name in ("sched_getaffinity", "posix_fadvise"):
        monkeypatch.delattr(os, name, raising=False)
    ingested(FIRST, out)
    assert len(ingested(SECOND, out, append=True)) == 12
