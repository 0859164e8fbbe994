import os
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509

from gpujobs.compute import allocation
from gpujobs.compute.engines.rendezvous import new_security

V1_UNLIMITED = "9223372036854771712"
# The process's groups, and the files under /sys/fs/cgroup. Each sets 3 cores and 1 GiB.
LAYOUTS = {
    "v2": (
        "0::/job/step",
        {"job/cpu.max": "250000 100000", "job/memory.max": 1 << 30, "job/step/memory.max": "max"},
    ),
    "v1": (
        "5:memory:/job/step\n4:cpu,cpuacct:/job\n1:name=systemd:/\n0::/",
        {
            "memory/job/memory.limit_in_bytes": 1 << 30,
            "memory/job/step/memory.limit_in_bytes": V1_UNLIMITED,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/job/cpu.cfs_quota_us": 150000,
            "cpu/job/cpu.cfs_period_us": 50000,
        },
    ),
    "v1 in a container": (
        "5:memory:/docker/abc\n4:cpuacct,cpu:/docker/abc",
        {
            "memory/memory.limit_in_bytes": 1 << 30,
            "cpu/cpu.cfs_quota_us": 300000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_cgroup_limits_are_seen(layout, tmp_path, monkeypatch):
    groups, files = LAYOUTS[layout]
    for name, value in (files | {"groups": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n", "utf-8")
    monkeypatch.setattr(allocation, "PROCESS_GROUPS", tmp_path / "groups")
    monkeypatch.setattr(allocation, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert allocation.cores() == 3
    assert allocation.memory_bytes() == 1 << 30


def test_the_tls_key_suits_a_clock_that_is_behind():
    certificate = x509.load_pem_x509_certificate(new_security().tls_worker_cert.encode())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(hours=1)
