"""A job is a function from typed settings to a result."""

import subprocess
import sys

import pytest
from helpers import labels, read_json, run

from gpujobs import InputError
from gpujobs.jobs import assign, cluster


def test_a_job_runs_without_hydra_and_prints_nothing(table, out):
    code = (
        "import sys; from gpujobs.jobs.cluster import Cluster, run\n"
        "result = run(Cluster(input=sys.argv[1], output=sys.argv[2], k=3))\n"
        "assert result.summary[0].startswith('3 patterns') and not {'hydra', 'omegaconf'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, table, out], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert "Fitting" in read_json(out, "run.json")["stage_seconds"]


def test_it_gives_the_commands_result_and_leaves_its_settings_alone(table, tmp_path):
    keys = {"input": str(table), "level": "customer", "k": 3}
    by_command = run("cluster", output=tmp_path / "a", kmeans__n_init=2, **keys)
    first = cluster.run(
        cluster.Cluster(output=str(tmp_path / "b"), method_options={"kmeans": {"n_init": 2}}, **keys)
    )
    assert labels(first.path).equals(labels(by_command))
    assert read_json(first.path, "run.json")["config"] | {"output": 0} == read_json(by_command, "run.json")[
        "config"
    ] | {"output": 0}

    later = cluster.Cluster(input=str(table), output=str(tmp_path / "c"), previous=str(first.path), k=2)
    config = read_json(cluster.run(later).path, "run.json")["config"]
    assert (config["level"], config["k"], config["kmeans"]["n_init"], later.level) == (
        "customer",
        2,
        2,
        "day",
    )
    with pytest.raises(InputError, match="holds no saved library"):
        assign.run(assign.Assign(input=str(table), model=str(tmp_path), output=str(tmp_path / "d")))
