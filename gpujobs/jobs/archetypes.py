"""Link patterns to customers' attributes."""

from pathlib import Path

import pandas as pd

from gpujobs.customers.archetypes import TIME_TERMS, archetype, default_archetypes, regress
from gpujobs.customers.attributes import BLANK, discretised, read_attributes
from gpujobs.errors import InputError
from gpujobs.ingestion.side_tables import read_side_table
from gpujobs.jobs.ingest import open_input
from gpujobs.jobs.saved_run import default_to_own_input, rows_for
from gpujobs.jobs.schema import Archetypes
from gpujobs.jobs.session import running
from gpujobs.library.model import Library, label
from gpujobs.progress import stage
from gpujobs.report import archetypes as pages
from gpujobs.report.page import counted, write_report
from gpujobs.report.patterns import left_out
from gpujobs.storage.files import write_csv, write_json


def _attributes(config: Archetypes) -> pd.DataFrame:
    frame = read_attributes(read_side_table(config.customers, "customers", config.read), config.attributes)
    if frame.empty:
        raise InputError(
            f"{config.customers} has no attributes beside the ids. Add a column, such as heating."
        )
    return discretised(frame, config.ranges)


def check(config: Archetypes) -> None:
    default_to_own_input(config)


def run(config: Archetypes) -> None:
    library, attributes = Library.load(config.model), _attributes(config)
    preparation, numbers = library.preparation, library.numbers
    with running("archetypes", config) as job:
        rows = rows_for(library, job, config, open_input(job, config))
        with stage("Fitting"):
            fit = regress(
                rows,
                label(rows, library),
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
            {key: time.get(key, "all") for key in ("archetype", *TIME_TERMS)}
            | {
                "clusters": " ".join(map(str, sorted(numbers[time["positions"]]))),
                "covered": bool(time["positions"]),
            }
            | dict(zip(columns, time["profile"], strict=True))
            for times in found.values()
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
        write_json(
            job.folder / "metrics.json",
            {
                "rows": int(fit.counts.sum()) // fit.terms["attribute"].nunique(),
                "dropped": rows.dropped,
                "meters": fit.meters,
                "blank": blank,
                "significant_links": links,
            },
        )
        sections = pages.archetypes(
            fit, found, numbers, [f"{n}: {library.names[n]}" for n in numbers], library.interval
        )
        write_report(
            job.folder,
            f"Archetypes of {Path(config.customers).name}",
            [*sections, left_out(rows.dropped), *job.sections],
        )
        job.summary.append(
            f"{counted(links, 'significant links')} and {counted(len(found), 'archetypes')}, from "
            f"{fit.meters['matched']:,} meters; {fit.meters['not_in_table']:,} more had readings only."
        )
