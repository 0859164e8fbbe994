"""Link patterns to customers' attributes."""

from pathlib import Path

import pandas as pd

from gpujobs.customers import archetypes
from gpujobs.customers.archetypes import Archetype
from gpujobs.customers.attributes import discretised
from gpujobs.customers.regression import TIME_TERMS, Design, Regression
from gpujobs.errors import InputError
from gpujobs.library.model import Library
from gpujobs.notices import Notice
from gpujobs.options import option, required, settings
from gpujobs.progress import stage
from gpujobs.report import archetypes as pages
from gpujobs.storage.files import write_csv
from gpujobs.workflow.context import Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.saved_model import rows_for, with_default_input
from gpujobs.workflow.settings import RESPONSE, UsingModel
from gpujobs.workflow.side_inputs import attributes_of
from gpujobs.workflow.sizing import Needs, labelling_needs


@settings
class Archetypes(UsingModel):
    customers: str = required("a table of meter_id and attributes, or a run of weather or detect")
    response: str | None = option(None, RESPONSE)
    output: str = "runs/archetypes"
    ranges: dict[str, list[float]] = option(
        {}, "edges for numbers, as ranges.floor_area=[50,80,150]; otherwise quartiles"
    )
    archetypes: dict[str, dict[str, object]] = option(
        {}, "as archetypes.NAME.heating='heat pump'; otherwise one per value"
    )
    holidays: str | None = option(None, "a country code; null uses the model's")


def _attributes(config: Archetypes, notices: list[Notice]) -> pd.DataFrame:
    frame = attributes_of(config.customers, config, config.response, config.attributes, notices)
    if frame.empty:
        raise InputError(
            f"{config.customers} has no attributes besides the ids. Add a column, such as heating."
        )
    return discretised(frame, config.ranges)


def checked(config: Archetypes) -> Archetypes:
    """Return the settings with the model's own readings, unless others are named."""
    return with_default_input(config)


def needs(config: Archetypes) -> Needs:
    """Estimate the resources that the job needs."""
    return labelling_needs(config, Library.load(config.model))


def _days_table(found: dict[str, Archetype], library: Library) -> pd.DataFrame:
    columns = library.preparation.columns(library.interval)
    table = [
        {"archetype": name, **dict.fromkeys(TIME_TERMS, "all"), **day.time}
        | {"clusters": " ".join(map(str, sorted(library.numbers[day.positions])))}
        | {"covered": bool(day.positions)}
        | dict(zip(columns, day.profile, strict=True))
        for name, archetype in found.items()
        for day in archetype.days
    ]
    return pd.DataFrame(table, columns=["archetype", *TIME_TERMS, "clusters", "covered", *columns])


def _write_tables(folder: Path, fit: Regression, found: dict[str, Archetype], library: Library) -> None:
    odds = fit.odds.assign(position=library.numbers[fit.odds["position"]])
    write_csv(folder / "odds_ratios.csv", odds.rename(columns={"position": "cluster"}))
    write_csv(folder / "archetypes.csv", _days_table(found, library))


def run(config: Archetypes) -> Result:
    """Regress patterns on attributes, and write the odds ratios and each archetype's expected days."""
    config = checked(config)
    library = Library.load(config.model)
    notices = list[Notice]()
    attributes = _attributes(config, notices)
    preparation = library.preparation.with_days_off(config.holidays, config.weekend)
    design = Design.of(attributes, library.k, preparation)
    definitions = archetypes.definitions_of(design, config.archetypes)
    with job_context("archetypes", config, lambda: needs(config).work) as job:
        rows = rows_for(library, job, config, open_input(job, config, str(config.input), config.interval))
        with stage("Fitting"):
            fit, found, mean_day = archetypes.find(rows, library, design, definitions, attributes.index)
        if not config.archetypes:
            found = archetypes.testable(found)
        _write_tables(job.folder, fit, found, library)
        job.notices.extend([*notices, *pages.warnings(fit, found, library)])
        job.finish(pages.findings(fit, found, mean_day, library, rows, job.intake, config.customers))
    return job.result
