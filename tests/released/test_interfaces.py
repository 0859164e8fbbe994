"""The commands, keys, imports, pickles, configs and scripts of release 0.1.0 keep working."""

import inspect
import os
import pickle
import shutil
import subprocess
import sys

import pytest
import yaml
from helpers import ROOT, flattened, labels, read_json, run
from numpy.testing import assert_array_equal
from sklearn.base import clone

import gpujobs

RELEASED = ROOT / "tests/released/0.1.0"


@pytest.mark.parametrize(
    ("line", "keys"), read_json(RELEASED, "keys.json").items(), ids=lambda v: str(v)[:30]
)
def test_every_key_keeps_its_default(line, keys, capsys):
    run(*line.split(), "--cfg", "job")
    now = dict(flattened(yaml.safe_load(capsys.readouterr().out)))
    if "grids" in keys:  # a grid's own defaults may be written out or not
        now["grids"] = [
            {key: new[key] for key in old} for old, new in zip(keys["grids"], now["grids"], strict=True)
        ]
    if now.get("cvmm.init") == "auto":  # which is average but on days, where that start never settled
        now["cvmm.init"] = "average"
    if line == "submit site=gpu_cluster":  # 8 cores could not decode for a node's four GPUs
        keys = keys | {"site.cores": 32}
    assert {key: now.get(key, "gone") for key in keys} == keys
    assert {key for key in now if key.startswith("seasons.")} <= keys.keys() or "seasons" not in line


@pytest.mark.parametrize(("name", "parameters"), read_json(RELEASED, "parameters.json").items())
def test_every_estimator_keeps_its_parameters(name, parameters):
    assert getattr(gpujobs, name)().get_params().items() >= parameters.items()
    assert getattr(gpujobs, name)(5).n_clusters == 5


def test_the_other_promised_names():
    assert issubclass(gpujobs.InputError, ValueError)
    assert list(inspect.signature(gpujobs.validity_indices).parameters)[:5] == [
        "X",
        "labels",
        "names",
        "sample_size",
        "random_state",
    ]


def test_pickled_estimators_load_predict_and_refit():
    saved = pickle.loads((RELEASED / "estimators.pickle").read_bytes())
    assert len(saved["estimators"]) == 11
    for model in saved["estimators"].values():
        assert_array_equal(model.predict(saved["X"]), model.labels_)
        assert_array_equal(clone(model).fit(saved["X"]).labels_, model.labels_)
        assert isinstance(model.notes(), list)


def test_a_users_own_configs(table, tmp_path):
    own = shutil.copytree(RELEASED / "conf", tmp_path / "conf")
    (own / "study").mkdir()
    (own / "study/mine.yaml").write_text(
        "# @package _global_\nstability_runs: 0\nkmeans: {n_init: 2}\ngrids:\n  - {methods: kmeans, k: 3}\n"
    )
    (own / "weekly.yaml").write_text("defaults: [cluster, _self_]\nk: 2\nlevel: customer\n")
    flags = ["--config-dir", str(own), "--config-name"]
    study = run("compare", *flags, "own_compare", input=table, study="mine", output=tmp_path / "a")
    assert (
        read_json(study)["candidates"] == 1
        and read_json(study, "run.json")["config"]["kmeans"]["n_init"] == 2
    )
    weekly = read_json(run("cluster", *flags, "weekly", input=table, output=tmp_path / "b"))
    assert (weekly["k"], weekly["rows"]) == (2, 12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "nodes"),
    [
        ("cpu-only", 1),
        ("cpu-only", 2),
        pytest.param("gpu-node", 1, marks=pytest.mark.host_device),
        pytest.param("gpu-cluster", 1, marks=[pytest.mark.host_device, pytest.mark.rapids]),
    ],
)
def test_its_batch_scripts(script, nodes, table, tmp_path, request):
    if script.startswith("gpu"):
        request.getfixturevalue("host_device")
    (srun := tmp_path / "srun").write_text(
        '#!/bin/bash\nshift\nfor _ in $(seq "$SLURM_JOB_NUM_NODES"); do "$@" & done\nwait\n'
    )
    srun.chmod(0o700)
    slurm = {"SLURM_JOB_NUM_NODES": str(nodes), "SLURM_CPUS_PER_TASK": "1", "GPUJOBS_INTERFACE": "lo"}
    subprocess.run(
        ["bash", RELEASED / f"slurm/{script}.sbatch", "cluster", f"input={table}", "k=3", "output=queued"],
        env=os.environ
        | slurm
        | {"GPUJOBS_PYTHON": sys.executable, "PATH": f"{tmp_path}:{os.environ['PATH']}"},
        cwd=tmp_path,
        check=True,
        timeout=600,
    )
    assert labels(tmp_path / "queued").equals(
        labels(run("cluster", input=table, k=3, output=tmp_path / "here", compute="cpu"))
    )
