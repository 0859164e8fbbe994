"""Config files, text that must stay text, the frozen config of submit, and repeating a run."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import labels, read_json, refused, run
from pandas.testing import assert_frame_equal

from gpujobs.cli.composing import compose
from gpujobs.cli.freezing import frozen_batch
from gpujobs.jobs.submit import Submit


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def config_file(text, name="mine"):
    file = Path("conf", f"{name}.yaml")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text, "utf-8")
    return ["--config-dir", "conf", "--config-name", name]


def test_text_stays_text_in_a_file_and_on_the_command_line():
    texts = ["12:00:00", "0123", "NO", "true", "1e3", "1.10", "0x1F", "2024-01-31"]
    listed = f"[{', '.join(texts)}]"
    in_file = config_file(f"site:\n  time: 12:00:00\n  account: 0123\n  modules: {listed}\n")
    for words in (in_file, ["site.time=12:00:00", "site.account=0123", f"site.modules={listed}"]):
        (config,) = compose("submit", words).runs
        assert (config.site.time, config.site.account) == ("12:00:00", "0123")
        assert config.site.modules == texts


def test_typed_keys_still_convert_and_choice_sweeps_text():
    words = config_file("input: a\noutput: b\noverwrite: yes\nseed: 010\nholidays: NO\n")
    runs = compose("cluster", [*words, "-m", "normalise=choice(unit,peak)"]).runs
    assert [config.normalise for config in runs] == ["unit", "peak"]
    assert (runs[0].overwrite, runs[0].seed, runs[0].holidays) == (True, 10, "NO")


def test_a_file_that_a_built_in_config_would_hide_is_refused(capsys):
    config_file("account: ours\n", "site/cpu")
    assert "Rename it" in refused(capsys, "submit", "--config-dir", "conf", "site=cpu", "--", "demo")


def test_keys_in_a_file_count_over_the_previous_run_and_the_folder_repeats_the_run(table, monkeypatch):
    run("cluster", input=table, k=4, normalise="peak", output="first")
    words = config_file(f"defaults: [cluster, _self_]\ninput: {table.name}\nprevious: first\nk: 3\n")
    second = Path(run("cluster", *words, "seasons=south", output="second")).absolute()
    config = read_json(second, "run.json")["config"]
    assert (config["k"], config["normalise"]) == (3, "peak")

    monkeypatch.chdir("conf")
    run("cluster", "--config-dir", str(second), "--config-name", "config", output="again")
    again = read_json(Path("again"), "run.json")["config"]
    assert {key for key in config if config[key] != again[key]} == {"input", "previous", "output"}
    assert_frame_equal(labels(Path("again")), labels(second))


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ("cluster", ["k=[3,5]", "seasons=south_africa", "weekend=[Fri,Sat]", "kmeans.n_init=2"]),
        ("cluster", ["compute=auto", "seasons.wet=03-01", "days=[weekday,weekend]", "holidays=NO"]),
        ("cluster", ["-m", "k=3,4", "normalise=choice(unit,peak)", "compute=numpy"]),
        (
            "cluster",
            ["exclude=a b\\c,'d' ${x} ü.csv", "season='null'", "previous=[x]", "start=${end}", "end=1"],
        ),
        ("compare", ["study=archetypes", "finalists=2"]),
        ("ingest", ["read.separator=,", "read.sheet=007", "clean.max_kw=1e3"]),
        ("bills", ["tariff={energy:[{price:0.2,start:'16:00'}],currency:NOK}", "against=0.25"]),
        ("feeder", ["model=m", "customers=c", "add.cars.share=0.3", "add.cars.profiles=a,b.csv"]),
    ],
)
def test_frozen_arguments_give_the_same_settings_without_the_config_file(job, words):
    words = [*config_file("input: in\noutput: out\nseed: 7\n"), *words]
    expected = compose(job, words).runs
    frozen = frozen_batch(Submit(), [job, *words]).commands[None]
    shutil.rmtree("conf")
    found = compose(job, frozen).runs
    assert [replace(config, given=None) for config in found] == [
        replace(config, given=None) for config in expected
    ]
    assert found[0].given ^ expected[0].given <= {"compute", "study"}  # the names of groups


def test_the_clock_and_the_environment_are_frozen_but_slurms_variables_are_not(monkeypatch):
    monkeypatch.setenv("QUARTER", "q3")
    output = "output=${oc.env:QUARTER}/${now:%Y}/${oc.env:SLURM_JOB_ID}"
    (frozen,) = frozen_batch(Submit(), ["synth", output]).commands[None]
    assert "now" not in frozen
    monkeypatch.setenv("QUARTER", "q4")
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    (config,) = compose("synth", [frozen]).runs
    assert config.output.split("/")[::2] == ["q3", "77"]
