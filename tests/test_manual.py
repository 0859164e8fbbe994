"""The manual's commands and examples run as written."""

import doctest
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, read_json, run

import gpujobs
from gpujobs import notices
from gpujobs.cli.help import manual_page
from gpujobs.cli.key_table import key_table


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks("tutorial.md", "sh"):
        for line in block.splitlines():
            run(*shlex.split(line)[1:])
    assert (
        read_json(Path("runs/renewed"))["rows"] == 80 * 365 and read_json(Path("runs/tariff"))["rows"] == 80
    )


def test_the_python_example(capsys):
    exec("\n".join(blocks("python.md", "python")), {})
    assert "silhouette" in capsys.readouterr().out


@pytest.mark.parametrize("name", sorted(set(gpujobs.__all__) - {"InputError", "RunError", "RunFolder"}))
def test_the_example_of_an_exported_name(name):
    text = inspect.getdoc(getattr(gpujobs, name))
    assert re.search(r"(?m)^(Returns|Attributes)$", text)
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    )
    assert attempted and not failed


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "benchmarks/README.md"]:
        for target in re.findall(r"\]\((?!https://)([^#)]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_table_of_keys_is_up_to_date():
    assert (ROOT / "gpujobs/cli/keys.json").read_text("utf-8") == key_table(), "run make docs"
    assert (ROOT / "docs/keys.md").read_text("utf-8") == manual_page(), "run make docs"


def test_the_page_of_notices_is_up_to_date():
    assert (ROOT / "docs/notices.md").read_text("utf-8") == notices.manual_page(), "run make docs"


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == gpujobs.__version__


def test_the_architecture_names_every_layer_in_order():
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]["contracts"][
        0
    ]["layers"]
    named = re.findall(r"(?m)^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"))
    layers = [name for layer in layers for name in layer.split(" | ")]
    assert named == [layer for layer in layers if (ROOT / "gpujobs" / layer).is_dir()]
    assert {init.parent.name for init in ROOT.glob("gpujobs/*/__init__.py")} == set(named)
