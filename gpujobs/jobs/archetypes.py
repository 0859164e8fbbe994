"""Link patterns to customers' attributes."""

from pathlib import Path

import pandas as pd

from gpujobs.customers.archetypes import TIME_TERMS, archetype, default_archetypes, regress
from gpujobs.customers.attributes import BLANK, discretised
from gpujobs.errors import InputError
from gpujobs.library.model import Library, label
from gpujobs.options import option, required, settings
from gpujobs.progress import stage
from gpujobs.report import archetypes as pages
from gpujobs.report.findings import Coverage
from gpujobs.report.page import Section, counted
from gpujobs.report.patterns import left_out
from gpujobs.storage.files import write_csv
from gpujobs.workflow.context import Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.saved_model import rows_for, with_default_input
from gpujobs.workflow.settings import RESPONSE, UsingModel
from gpujobs.workflow.side_inputs import attributes_of
from gpujobs.workflow.sizing import Needs, labelling_needs


@settings
class Archetypes(UsingModel):
    customers: str = required("a table of meter_id and attributes, or a run of weather")
    response: str | None = option(None, RESPONSE)
    output: str = "runs/archetypes"
    ranges: dict[str, list[float]] = option(
        {}, "edges for numbers, as ranges.floor_area=[50,80,150]; otherwise quartiles"
    )
    archetypes: dict[str, dict[str, object]] = option(
        {}, "as archetypes.NAME.heating='heat pump'; otherwise one for each value"
    )
    holidays: str | None = option(None, "a country code; null is the model's")


def _attributes(config: Archetypes, warnings: list[str]) -> pd.DataFrame:
    frame = attributes_of(config.customers, config.response, config.attributes, config.for_tables, warnings)
    if frame.empty:
        raise InputError(
            f"{config.customers} has no attributes beside the ids. Add a column, such as heating."
        )
    return discretised(frame, config.ranges)


def checked(config: Archetypes) -> Archetypes:
    """Return the settings with the model's own readings, unless others are named."""
    return with_default_input(config)


def needs(config: Archetypes) -> Needs:
    """Project what the job needs."""
    return labelling_needs(config, Library.load(config.model))


def run(config: Archetypes) -> Result:
    """Regress patterns on attributes, and write the odds ratios and each archetype's expected days."""
    config = checked(config)
    library = Library.load(config.model)
    warnings = list[str]()
    attributes = _attributes(config, warnings)
    preparation = library.preparation
    numbers = library.numbers
    with job_context("archetypes", config, lambda: needs(config).work) as job:
        job.warnings.extend(warnings)
        rows = rows_for(library, job, config, open_input(job, config, str(config.input), config.interval))
        with stage("Fitting"):
            fit = regress(
                rows,
                label(rows.by_meter(), library),
                library.k,
                attributes,
                preparation.seasons,
                config.holidays or preparation.holidays,
            )
        found = {
            name: archetype(fit, name, values, library.learned["patterns"])
            for name, values in (config.archetypes or default_archetypes(fit)).items()
        }
        odds = fit.odds.assign(position=numbers[fit.odds["position"]]).rename(columns={"position": "cluster"})
        write_csv(job.folder / "odds_ratios.csv", odds)
        columns = preparation.columns(library.interval)
        table = [
            {"archetype": name, **dict.fromkeys(TIME_TERMS, "all"), **time.time}
            | {
                "clusters": " ".join(map(str, sorted(numbers[time.positions]))),
                "covered": bool(time.positions),
            }
            | dict(zip(columns, time.profile, strict=True))
            for name, times in found.items()
            for time in times
        ]
        write_csv(
            job.folder / "archetypes.csv",
            pd.DataFrame(table, columns=["archetype", *TIME_TERMS, "clusters", "covered", *columns]),
        )
        blank = fit.terms[fit.terms["value"] == BLANK].set_index("attribute")["meters"].to_dict()
        links = int(
            (
                odds["linked"]
                & odds["significant"]
                & ~odds["attribute"].isin(TIME_TERMS)
                & (odds["value"] != BLANK)
            ).sum()
        )
        metrics = {
            "rows": int(fit.counts.sum()) // fit.terms["attribute"].nunique(),
            "dropped": rows.dropped,
            "meters": fit.meters,
            "blank": blank,
            "significant_links": links,
        }
        sections = pages.archetypes(
            fit, found, numbers, [f"{n}: {library.names[n]}" for n in numbers], library.interval
        )
        job.summary.append(
            f"{counted(links, 'significant links')} and {counted(len(found), 'archetypes')}, from "
            f"{fit.meters['matched']:,} meters; {fit.meters['not_in_table']:,} more had readings only."
        )
        if not links:
            job.warnings.append(
                "No attribute is linked to a pattern beyond chance, so the archetypes say little "
                "more than the average day."
            )
        sections = [Section("Summary", [job.summary[-1]]), *sections, left_out(rows.dropped)]
        job.finish(f"Archetypes of {Path(config.customers).name}", metrics, sections, Coverage.of(rows))
    return job.result
