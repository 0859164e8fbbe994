"""What the code promises its maintainers: typed shards."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT

MISTAKES = """
from gpujobs.compute.columns import Clustered, Features
from gpujobs.compute.shards import Shards
from gpujobs.evaluation.moments import moments

def misspelt(shard: Clustered) -> object:
    return shard["clusters"]  # wrong

def not_added(shard: Features) -> Clustered:
    return {**shard}  # wrong

def scored(unlabelled: Shards[Features], labelled: Shards[Clustered]) -> None:
    moments(labelled, 3)
    moments(unlabelled, 3)  # wrong
    labelled.map(misspelt)
    unlabelled.map(misspelt)  # wrong
"""


@pytest.mark.slow
def test_mypy_catches_a_missing_or_misspelt_column(tmp_path):
    (file := tmp_path / "mistakes.py").write_text(MISTAKES, "utf-8", newline="")
    found = subprocess.run(
        [sys.executable, "-m", "mypy", file], cwd=ROOT, capture_output=True, text=True
    ).stdout
    wrong = {number for number, line in enumerate(MISTAKES.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r":(\d+): error", found))) == wrong, found
