"""A job over separate hosts, which are network namespaces that this test makes.

It needs root and iproute2.
"""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from helpers import command_saving_every_pass, labels, read_json, run, wait_for
from pandas.testing import assert_frame_equal

pytestmark = pytest.mark.hosts
KEYS = {"k": 60, "kmeans.n_init": 1, "kmeans.tol": 1e-5, "kmeans.sample_size": 2000, "pairwise_rows": 500}


def ip(line):
    subprocess.run(["ip", *line.split()], check=True)


@pytest.fixture
def hosts():
    """Three hosts on a bridge that has a namespace of its own, so that none can reach the machine's
    network.
    """
    switch, *names = (f"gpujobs-{os.getpid()}-{name}" for name in ("switch", "driver", "a", "b"))
    with ExitStack() as stack:
        for name in (switch, *names):
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {switch} link add bridge0 up type bridge")
        for i, name in enumerate(names, 1):
            ip(f"-n {switch} link add port{i} up master bridge0 type veth peer name fabric0 netns {name}")
            ip(f"-n {name} address add 10.77.0.{i}/24 dev fabric0")
            for link in ("lo", "fabric0"):
                ip(f"-n {name} link set {link} up")
        yield switch, *names


def test_a_host_cut_off_in_mid_fit_changes_nothing(hosts, tmp_path, out):
    switch, driver, *workers = hosts
    store = run("synth", output=tmp_path / "store", meters=3000, interval=60)
    (meeting := tmp_path / "meeting").mkdir(mode=0o700)
    where = {"compute": "dask", "compute.nodes": 2, "compute.workers": 1, "compute.threads": 1}
    where |= {"compute.rendezvous": meeting, "compute.interface": "fabric0"}
    with ExitStack() as stack, (log := tmp_path / "log").open("w") as stream:

        def start(host, arguments, stream=subprocess.DEVNULL):
            started = subprocess.Popen(
                ["ip", "netns", "exec", host, *arguments], stderr=stream, start_new_session=True
            )
            stack.callback(lambda: started.poll() is None and os.killpg(started.pid, signal.SIGKILL))
            return started

        arguments = command_saving_every_pass("cluster", input=store, output=out, **KEYS | where)
        job = start(driver, arguments, stream)
        for host in workers:
            start(host, [sys.executable, "-m", "gpujobs.compute.workers", "cpu", meeting])
        saved = tmp_path / ".out.unfinished/scratch"
        wait_for(lambda: len(list(saved.glob("checkpoints-*/*"))) >= 8 or job.poll() is not None)
        ip(f"-n {switch} link set port3 nomaster")  # its packets now vanish without a word
        assert "Fitting: started" in log.read_text("utf-8") and "Fitting: done" not in log.read_text("utf-8")
        assert read_json(meeting, "invitation.json")["address"].startswith("tls://10.77.0.1:")
        assert job.wait(400) == 0, log.read_text("utf-8")

    assert "Lost the worker at tls://10.77.0.3:" in log.read_text(
        "utf-8"
    ) and "2 CPU workers" in log.read_text("utf-8")
    undisturbed = run("cluster", input=store, output=tmp_path / "alone", **KEYS)
    assert_frame_equal(labels(out), labels(undisturbed))
    assert (out / "patterns.csv").read_bytes() == (undisturbed / "patterns.csv").read_bytes()
