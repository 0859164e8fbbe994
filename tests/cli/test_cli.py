import json
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from helpers import ROOT, command, process, read_json, refused, run

from gpujobs import __version__
from gpujobs.cli.help import OUTPUT, job_help, manual_page
from gpujobs.compute import allocation
from gpujobs.jobs import JOBS, settings_class
from gpujobs.workflow.schema import job_keys


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from gpujobs.cli import main; main(['--help']); main(['cluster', '--help']); assert not "
        "{'numpy', 'hydra'} & set(sys.modules)"
    )
    assert b"cluster" in subprocess.check_output([sys.executable, "-c", code])


@pytest.mark.parametrize("job", JOBS)
def test_each_job_explains_and_shows_its_config(job, capsys):
    run(job, "--help")
    assert JOBS[job] in capsys.readouterr().out
    run(job, "--cfg", "job")
    assert ": " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("normalize=unit", "Did you mean normalise?"),
        ("+normalize=unit", "Did you mean normalise?"),
        ("workers=2", "Did you mean compute.workers?"),
        ("compute=dsak", "Did you mean dask?"),
        ("method=kmean", "Did you mean kmeans?"),
        ("seed=abc", "seed"),
        ("k=0", "from 1"),
        ("k=9..3", "5..20"),
        ("k=3,4", "--multirun"),
        ("interval=7", "does not divide the day"),
        ("interval=90", "multiple of 60"),
        ("holidays=XX", "not a known code"),
        ("season=monsoon", "winter"),
        ("start=01/02/2024", "2024-01-31"),
        ("compute.threads=0", "compute.threads"),
        ("--k=3", "k=VALUE"),
        ("days.parquet", "key=value"),
        ("overwrite", "Write overwrite=true"),
        ("overwrite=maybe", "overwrite=maybe must be true or false."),
        ("interval=30min", "interval=30min must be a whole number."),
        ("kmeans.tol=small", "kmeans.tol=small must be a number."),
        ("amc_edges=50", "amc_edges=[a,b]"),
        ("n_clusters=3", "Did you mean k?"),
        ("compute=gpu", "Did you mean cuda?"),
        ("method=ward", "Did you mean hierarchical?"),
        ("start=2030-01-01", "readings from 2024-01-01 to 2024-02-09"),
    ],
)
def test_a_wrong_key_or_value_is_named(word, cause, table, out, capsys):
    message = refused(capsys, "cluster", word, input=table, output=out)
    assert cause in message


def test_a_missing_key_or_job_is_named(capsys):
    assert "needs input=" in refused(capsys, "cluster")
    assert "Did you mean cluster?" in refused(capsys, "clutser")


def test_help_and_version_as_people_ask_for_them(capsys):
    for asking in (["help", "price"], ["price", "help"]):
        run(*asking)
        assert "rho:" in capsys.readouterr().out
    run("version")
    assert capsys.readouterr().out == f"{__version__}\n"
    assert "Put -- before the job" in refused(capsys, "submit", "cluster")


def test_keys_that_had_no_effect_are_named(table, tmp_path, capsys):
    run("cluster", input=table, output=tmp_path / "a", k=1, cvmm__n_pcs=3, kmeans__n_init=1, read__unit="wh")
    printed = capsys.readouterr().out
    assert printed.startswith("1 pattern in 480 days; 0 days left out.")
    assert "Note: cvmm.n_pcs had no effect with method=kmeans." in printed
    assert "Note: read.unit had no effect with a profile table" in printed
    run("cluster", input=table, output=tmp_path / "b", k=2, kmeans__n_init=1)
    assert "Note" not in capsys.readouterr().out


def test_a_short_period_is_said_to_show_no_lasting_change(table, tmp_path, capsys):
    first = run("cluster", input=table, output=tmp_path / "a", k=3, end="2024-02-05")
    run("cluster", input=table, output=tmp_path / "b", previous=first)
    assert "no meter has enough readings in both periods" in capsys.readouterr().out


def test_a_run_folder_is_not_taken_for_readings(table, out, tmp_path, capsys):
    run("cluster", input=table, output=out, k=2)
    assert "results of cluster" in refused(capsys, "cluster", input=out, output=tmp_path / "b")


def test_classify_counts_rows_that_the_customer_table_lacks(table, out, tmp_path, capsys):
    (tmp_path / "homes.csv").write_text("meter_id,heating\n0000,gas\n0001,oil\n2,gas\n")
    run("cluster", input=table, output=out, k=3)
    rules = run("classify", model=out, customers=tmp_path / "homes.csv", output=tmp_path / "rules")
    assert read_json(rules)["rows_without_attributes"] == 10 * 40
    assert "400 of 480 days" in capsys.readouterr().out


def test_prices_alone_are_not_fitted_against_themselves(table, out, tmp_path, capsys):
    (tmp_path / "p.csv").write_text(
        "hour,price\n" + "".join(f"{h},{h + 5}\n" for h in range(24)), "utf-8", newline=""
    )
    assert "use prices=" in refused(capsys, "price", input=table, fit=tmp_path / "p.csv", output=out)


@pytest.mark.parametrize(
    "name",
    [
        "a b=c,d (ä)",
        "2024",
        "it's ${HOME} [1]",
        pytest.param("back\\slash\\", marks=pytest.mark.posix),
        "true",
    ],
)
def test_any_path_works(name, table, monkeypatch):
    monkeypatch.chdir(table.parent)
    table.rename(f"{name}.parquet")
    run("cluster", input=f"{name}.parquet", output=name, k=2)
    assert sorted(os.listdir()) == [name, f"{name}.parquet"]


def test_multirun_gives_each_run_a_folder(table, out):
    run("cluster", "--multirun", input=table, output=out, k="2,3")
    assert {run.name: read_json(run)["k"] for run in out.iterdir()} == {"k=2": 2, "k=3": 3}


def test_a_config_dir_adds_options(tmp_path, table, out):
    (tmp_path / "mine/seasons").mkdir(parents=True)
    (tmp_path / "mine/seasons/tropics.yaml").write_text("wet: 01-11\ndry: 01-21\n")
    run(
        "cluster",
        "--config-dir",
        str(tmp_path / "mine"),
        input=table,
        output=out,
        seasons="tropics",
        season="wet",
    )
    assert read_json(out)["rows"] == 12 * 10


@pytest.mark.posix
def test_a_log_gets_plain_lines_and_a_terminal_gets_bars(table, tmp_path):
    batch = process(
        "cluster", input=table, output=tmp_path / "a", env=os.environ | {"SLURM_CPUS_PER_TASK": "1"}
    )
    assert (
        "Fitting: done in" in batch.stderr and "\x1b" not in batch.stderr and "1 CPU thread," in batch.stderr
    )
    assert batch.stdout.splitlines()[-1] == f"Report: {tmp_path}/a/report.html"
    screen, terminal = os.openpty()
    job = subprocess.Popen(
        command("cluster", input=table, output=tmp_path / "b"),
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(screen, 1 << 16):
            shown += chunk
    assert job.wait() == 0 and b"Fitting" in shown and "━".encode() in shown


def test_threads_follow_the_smallest_allocation(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(allocation, "_cgroup_values", lambda _: [["550000", "100000"]])
    for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    assert allocation.cores() == 6
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert allocation.cores() == 4


@pytest.mark.parametrize("code_page", ["cp1252", "ascii", "cp1252:surrogateescape"])  # the last is Windows
def test_any_text_goes_through_a_pipe(code_page, tmp_path, out):
    rows = "".join(f"2024-01-02 {hour}:00,1\n" for hour in range(24))
    (tmp_path / "a.csv").write_text("time,使用量\n" + rows, "utf-8")
    for line in (command("price", "--help"), command("ingest", input=tmp_path / "a.csv", dry_run=True)):
        done = subprocess.run(line, capture_output=True, env=os.environ | {"PYTHONIOENCODING": code_page})
        assert done.returncode == 0 and done.stdout, done.stderr
    assert b"\\u4f7f" in done.stdout


@pytest.mark.parametrize("job", JOBS)
def test_help_starts_with_a_few_main_keys_and_the_manual_has_all_under_the_job(job):
    main, other = (re.findall(r"(?m)^(\w+): (\S*)", part) for part in job_help(job).split("Other keys:"))
    main = main[1:]  # after "Usage:"
    assert 1 <= len(main) <= 7
    assert "???" not in dict(other).values()
    names = {name for name, _ in main + other}
    assert names >= {option.name for option in job_keys(settings_class(job))}
    section = manual_page().partition(f"\n## {job}\n")[2].partition("\n## ")[0]
    assert names <= set(re.findall(r"[`\[](\w+)[`\]=]", section))


def test_the_manual_describes_every_key_once():
    lines = [line for line in manual_page().splitlines() if line.startswith("| `")]
    distinct = json.loads((ROOT / "gpujobs/cli/keys.json").read_text("utf-8"))["keys"]
    assert len(lines) == len(set(lines)) == sum(meaning != OUTPUT for _, _, meaning in distinct)
