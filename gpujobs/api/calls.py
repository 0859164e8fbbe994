"""Each job as a function, whose signature and docstring follow from the job's settings."""

import os
import re
import shutil
import sys
import tempfile
import textwrap
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import MISSING, replace
from functools import cache
from inspect import Parameter, Signature, cleandoc
from pathlib import Path
from typing import Any, get_type_hints

import gpujobs
from gpujobs import progress
from gpujobs.api.estimators import named_methods
from gpujobs.api.keys import settings_from_keywords
from gpujobs.api.manual import PAGES, READINGS
from gpujobs.api.results import LASTING, RunFolder
from gpujobs.api.tables import ids_as_table, is_table, write_table
from gpujobs.clustering.methods import METHODS, Method
from gpujobs.compute.engines.devices import using_client
from gpujobs.docstrings import entry, references, section, type_name
from gpujobs.errors import InputError
from gpujobs.jobs import job_module, settings_class
from gpujobs.options import declared, keys_of
from gpujobs.resources import chosen_groups, group_options
from gpujobs.workflow.settings import INPUT_KEYS, Clustering, UsingModel

FUNCTIONS = (
    "ingest",
    "store",
    "segment",
    "cluster",
    "compare",
    "assign",
    "classify",
    "archetypes",
    "typical",
    "feeder",
    "weather",
    "detect",
    "price",
    "bills",
)
TABLE_KEYS = set(INPUT_KEYS) - {"model", "previous", "response"}
FUNCTION_KEYS = {
    "output": (
        "Place | None",
        None,
        "the folder to write; None keeps the run in a temporary one, until you save it",
    ),
    "compute": (
        "str | Keys | Client",
        "auto",
        "auto, cpu, numpy, dask or cuda; a dict of the compute keys; or your Dask client",
    ),
    "progress": ("bool | None", None, "show progress; None does so in a notebook or a terminal"),
}


def _declared(job: str) -> dict[str, tuple[str, object, str]]:
    """Return each parameter's annotation, default and meaning, with the job's own first."""
    cls = settings_class(job)
    groups = chosen_groups(job)
    found = dict[str, tuple[str, object, str]]()
    first = "input" if not issubclass(cls, UsingModel) else "model"
    for option in sorted(
        keys_of(cls),
        key=lambda option: (option.name != first, option.default is not MISSING, option.is_group),
    ):
        kind = re.sub(r"<class '(\w+)'>|gpujobs[\w.]+", lambda m: m[1] or "Keys", str(option.kind))
        default = option.default
        if option.is_group:
            kind = "str | Keys | None" if option.name in groups else "Keys | None"
            default = None
        elif option.name in INPUT_KEYS:
            kind = "Table" if option.name in TABLE_KEYS else "Place"
            if default is None:
                kind += " | None"
        elif option.name in groups:
            kind = f"str | {kind}"
            default = groups[option.name]
        elif option.name == "method" and issubclass(cls, Clustering):
            kind = "str | Estimator"
        elif option.name == "methods":
            kind = "str | Estimator | list[str | Estimator] | None"
        elif option.name == "grids":
            kind = "list[Keys] | None"
            default = None
        found[option.name] = kind, default, option.meaning
    if "study" in groups:
        found["study"] = (
            "str",
            groups["study"],
            f"the grid and its rules: {', '.join(group_options('study'))}",
        )
    methods = METHODS if issubclass(cls, Clustering) else {}
    return (
        found
        | FUNCTION_KEYS
        | {name: ("Keys | None", None, f"options of {method.words}") for name, method in methods.items()}
    )


def _signature(job: str) -> Signature:
    parameters = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY if place else Parameter.POSITIONAL_OR_KEYWORD,
            default=Parameter.empty if default is MISSING else default,
            annotation=kind,
        )
        for place, (name, (kind, default, _)) in enumerate(_declared(job).items())
    ]
    return Signature(
        [*parameters, Parameter("dotted", Parameter.VAR_KEYWORD, annotation="object")],
        return_annotation="RunFolder",
    )


def _docstring(job: str) -> str:
    page = PAGES[job]
    parameters = [
        entry(f"{name} : {kind}", meaning.replace("null", "None"))
        for name, (kind, _, meaning) in _declared(job).items()
    ]
    return (
        cleandoc(job_module(job).run.__doc__)
        + section("Parameters", parameters)
        + section("Returns", [entry("RunFolder", page.returns)])
        + references(page.papers)
        + section("Examples", [READINGS + page.example])
    )


class _Temporary:
    """A folder that goes when nothing refers to this any more."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="gpujobs-")).resolve()
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def _with_inner_files(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Write the tables under `add` or in a tariff to files, whether their keys are nested or dotted."""

    def written(name: str, value: Any) -> Any:
        if is_table(value) and name.endswith((".profiles", ".energy", ".export", ".table")):
            write_table(value, path := folder / (re.sub(r"\W", "_", name) + ".parquet"))
            return path
        if isinstance(value, dict):
            return {key: written(f"{name}.{key}", item) for key, item in value.items()}
        return value

    return {
        name: written(name, value) if name.partition(".")[0] in ("add", "tariff", "against") else value
        for name, value in keys.items()
    }


def _call(job: str, keys: dict[str, Any]) -> Any:
    temporary = _Temporary()
    shown = keys.pop("progress", None)
    holds = [temporary, *(value for value in keys.values() if isinstance(value, RunFolder))]
    nullable = {name for name, (_, default, _) in _declared(job).items() if default is None}
    # A key that a study sets may be set back to None.
    keys = {
        name: value
        for name, value in keys.items()
        if value is not None or name not in nullable - {"accuracy"}
    }
    lasting = "output" in keys
    try:
        with ExitStack() as stack:
            for name in keys.keys() & {"meters", "only", "exclude"}:
                keys[name] = ids_as_table(name, keys[name])
            if (
                is_table(keys.get("exclude"))
                and hasattr(keys["exclude"], "__len__")
                and not len(keys["exclude"])
            ):
                del keys["exclude"]
            for name in [name for name in TABLE_KEYS if is_table(keys.get(name))]:
                write_table(keys[name], path := temporary.path / f"{name}.parquet")
                keys[name] = path
            keys = _with_inner_files(keys, temporary.path)
            if hasattr(keys.get("compute"), "scheduler_info"):
                keys["compute"] = stack.enter_context(using_client(keys["compute"]))
            keys, estimators = named_methods(keys)
            config = settings_from_keywords(job, {"output": temporary.path / job} | keys)
            if estimators:
                config = replace(config, estimators=estimators)
            if shown or (shown is None and (progress.in_notebook() or sys.stderr.isatty())):
                stack.enter_context(progress.reporting(config.log))
            result = job_module(job).run(config)
    except BaseException as error:
        temporary.remove()
        if isinstance(error, InputError) and str(temporary.path) in str(error):
            where = re.escape(f"{temporary.path}{os.sep}") + r"(\w+)\.parquet"
            raise InputError(re.sub(where, r"the table given as \1", str(error))) from None
        raise
    if lasting:
        LASTING.extend(holds)
    if result.path:
        return RunFolder(result.path, result.findings, holds)
    return "\n".join(result.findings)


@cache
def job_function(job: str) -> Callable[..., RunFolder]:
    """Make the function that runs this job."""
    signature = _signature(job)
    first = next(iter(signature.parameters))

    def function(*given: object, **keys: object) -> RunFolder:
        if len(given) + (first in keys) > 1:
            raise TypeError(f"{job}() takes {first} once, and everything else by keyword")
        return _call(job, dict(zip([first], given, strict=False)) | keys)

    function.__name__ = function.__qualname__ = job
    function.__module__ = "gpujobs"
    function.__doc__ = _docstring(job)
    vars(function)["__signature__"] = signature
    return function


STUB_HEAD = """# For editors and type checkers. `make docs` writes this file from the declared options.
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TypeAlias

from distributed import Client
from numpy.random import RandomState
from numpy.typing import ArrayLike

from gpujobs.api.results import RunFolder
from gpujobs.clustering import scikit

Place: TypeAlias = str | PathLike[str]
Table: TypeAlias = object  # a path, or a pandas, Polars or Arrow table
Estimator: TypeAlias = object  # any scikit-learn clusterer
Keys: TypeAlias = Mapping[str, object]
"""


def _estimator_stub(method: Method) -> str:
    """Spell out an estimator's constructor. Not every editor can derive it from the fields."""
    estimator = getattr(gpujobs, method.estimator)
    hints = get_type_hints(estimator)
    lines = [f"class {method.estimator}(scikit.{method.estimator}):"]
    lines += [textwrap.indent(f'"""{estimator.__doc__}\n"""', "    "), "    def __init__(", "        self,"]
    for option in declared(estimator):
        kind = type_name(hints[option.name]).replace(" or ", " | ").replace("array-like", "ArrayLike")
        if option.default is None and "None" not in kind:
            kind += " | None"
        lines.append(f"        {option.name}: {kind} = {option.default!r},")
        if option.name == "n_clusters":
            lines.append("        *,")
    optional = "".join(
        f", {name}: object = None" for name in list(Signature.from_callable(estimator.fit).parameters)[2:]
    )
    fit = f"    def fit(self, X: object{optional}) -> {method.estimator}: ..."
    return "\n".join([*lines, "    ) -> None: ...", fit, ""])


def stub() -> str:
    """Return the text of functions.pyi."""
    lines = [STUB_HEAD]
    for job in FUNCTIONS:
        first, *others = (
            f"    {name}: {kind}{f' = {default!r}' if default is not MISSING else ''},"
            for name, (kind, default, _) in _declared(job).items()
        )
        text = textwrap.indent(f'"""{_docstring(job)}\n"""\n', "    ")
        lines += [f"def {job}(", first, "    *,", *others, "    **dotted: object,", ") -> RunFolder:", text]
    return "\n".join([*lines, *map(_estimator_stub, METHODS.values())])


if __name__ == "__main__":
    print(stub(), end="")
