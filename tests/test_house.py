"""What the code promises its maintainers: typed shards, and docstrings that say what a thing gives."""

import ast
import re
import subprocess
import sys

import pytest
from helpers import ROOT

PACKAGE = ROOT / "gpujobs"
# A kernel's forms are described once, at the function in front of them.
FORMS = ("definition.py", "cpu.py", "cpu_bounds.py", "cuda.py")
NOT_A_SENTENCE = re.compile(r"(The|A|An|Of|For|By|With|Without|As|In|From|Each|One|If|When|Those)\b|[^A-Z]")


def public_functions(file):
    for node in ast.parse(file.read_text()).body:
        for inner in node.body if isinstance(node, ast.ClassDef) and node.name[0] != "_" else [node]:
            if (
                isinstance(inner, ast.FunctionDef)
                and inner.name[0] != "_"
                and "@overload" not in ast.unparse(inner)
            ):
                yield inner, inner is not node and bool(node.bases)


def test_docstrings_start_with_a_whole_sentence():
    files = sorted(PACKAGE.rglob("*.py"))
    described = {node.name for file in files for node, _ in public_functions(file) if ast.get_docstring(node)}
    faults = [
        str(file)
        for file in PACKAGE.rglob("__init__.py")
        if not ast.get_docstring(ast.parse(file.read_text()))
    ]
    for file in files:
        for node, may_override in public_functions(file):
            text = (ast.get_docstring(node) or "").partition("\n\n")[0]
            inherits = not text and node.name in described and (may_override or file.name in FORMS)
            if not inherits and (not text.endswith(".") or NOT_A_SENTENCE.match(text)):
                faults.append(f"{file.relative_to(PACKAGE)}: {node.name}")
    assert not faults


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
    (file := tmp_path / "mistakes.py").write_text(MISTAKES)
    found = subprocess.run(
        [sys.executable, "-m", "mypy", file], cwd=ROOT, capture_output=True, text=True
    ).stdout
    wrong = {number for number, line in enumerate(MISTAKES.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r":(\d+): error", found))) == wrong, found
