"""What the code promises its maintainers: typed shards, and one decision per expression."""

import ast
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


def test_no_conditional_expression_is_nested():
    nested = []
    for file in sorted(ROOT.glob("gpujobs/**/*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if (
                isinstance(node, ast.IfExp)
                and sum(isinstance(part, ast.IfExp) for part in ast.walk(node)) > 1
            ):
                nested.append(f"{file.relative_to(ROOT)}:{node.lineno}")
    assert nested == []
