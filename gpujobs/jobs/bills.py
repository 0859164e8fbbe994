"""Bill every customer under a retail tariff, compare two tariffs, or design a time-of-use one."""

import json
from dataclasses import replace
from pathlib import Path

from gpujobs.compute.shards import Shards
from gpujobs.customers.classes import NO_CLASS
from gpujobs.errors import InputError, check_count
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.notices import Notice, notice
from gpujobs.options import option, required, settings
from gpujobs.pricing.billing import UNPRICED, Scanned, Tariffs, scan_months
from gpujobs.pricing.bills import Billed, neutral_scale, write_bills
from gpujobs.pricing.design import MAX_BANDS, Design, band_lines, design_bands
from gpujobs.pricing.price_tables import PriceReader, TableKeys
from gpujobs.pricing.retail import RetailTariff
from gpujobs.pricing.tariff_files import Source, is_amount, read_tariffs, scaled, write_tariff
from gpujobs.profiles.calendar import iso_date
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import none_left, selected_days
from gpujobs.progress import stage
from gpujobs.report import bills as pages
from gpujobs.report.findings import Coverage
from gpujobs.report.page import Personal, counted
from gpujobs.storage.columns import DayProfiles
from gpujobs.storage.files import write_csv
from gpujobs.storage.store.manifest import store_at
from gpujobs.units import MINUTES_PER_HOUR
from gpujobs.workflow.classes import ClassKeys, classes_of
from gpujobs.workflow.context import JobContext, Result, job_context, table_in
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.settings import READINGS
from gpujobs.workflow.sizing import AVERAGING, Needs, scan_needs
from gpujobs.workflow.tariffs import TariffTables, UsingTariffs, reader_for, too_coarse

TARIFF_KEYS = ("tariff", "costs", "against")
MAX_RATIO = 20  # between two tariffs' revenues; pence against pounds give about 100


@settings
class Bills(UsingTariffs, ClassKeys):
    input: str = required(READINGS)
    output: str = "runs/bills"
    tariff: str | float | dict[str, object] | None = option(
        None, "a YAML file of charges, a table of prices, one price per kWh, or a run of bills"
    )
    against: str | float | dict[str, object] | None = option(
        None, "a second tariff, such as today's, to find who gains and who loses"
    )
    neutral: bool = option(False, "scale the energy prices so that revenue equals that of against=")
    design: int | None = option(None, "instead of tariff=, find this many time-of-use bands")
    costs: str | None = option(None, "for design=: a table of the prices that the bands are to follow")
    tables: TariffTables = option(TariffTables(), "how to read a table of prices, if it cannot be detected")


def checked(config: Bills) -> Bills:
    """Refuse settings that contradict each other, and tell a price such as 24p from a file's name."""
    Preparation(interval=config.interval, start=config.start, end=config.end, holidays=config.holidays)
    config.tables.check()
    if (config.tariff is None) == (config.design is None):
        raise InputError("Give either tariff=, or design=N with costs=PRICES.")
    if (config.design is None) != (config.costs is None):
        raise InputError("design=N and costs=PRICES go together. Give both or neither.")
    if config.design is not None:
        check_count("design", config.design, 1, MAX_BANDS)
    if config.neutral and config.against is None:
        raise InputError("neutral=true matches the revenue of another tariff. Give it as against=.")
    return replace(config, tariff=_as_source(config.tariff), against=_as_source(config.against))


def _as_source(given: str | float | dict[str, object] | None) -> str | float | dict[str, object] | None:
    if isinstance(given, str) and is_amount(given, Path()):
        return {"energy": given}
    return given


def needs(config: Bills) -> Needs:
    """Estimate the resources that the job needs."""
    found = scan_needs(config, AVERAGING)
    if config.design:
        return found.plus(AVERAGING)
    return found


def _sources(config: Bills) -> dict[str, tuple[Source, TableKeys]]:
    sources = {}
    for key in TARIFF_KEYS:
        source = getattr(config, key)
        if isinstance(source, str):
            source = table_in(key, source)
        if source is not None:
            sources[key] = source, config.tables.of(key)
    return sources


def _coarseness(key: str, tariff: RetailTariff, interval: int) -> list[Notice]:
    """Say what readings of this length cannot show of a tariff."""
    windows = [charge.window for charge in tariff.tiers + tariff.demand]
    curves = [tariff.energy, tariff.export, *windows]
    found = [each for prices in curves for each in too_coarse(prices, interval, key)]
    text = f"Demand in {key}= is the highest mean over {interval:,} minutes, which is one reading."
    if tariff.demand and interval > MINUTES_PER_HOUR:
        found.append(notice("readings_too_coarse", f"{text} True peaks are higher. Use finer readings."))
    elif tariff.demand:
        found.append(notice("demand_interval", f"{text} A shorter period would give a higher charge."))
    return found


def _designed(
    job: JobContext, config: Bills, costs: RetailTariff, days: Shards[DayProfiles], zone: str | None
) -> tuple[Design, RetailTariff]:
    """Fit bands to the costs, and read them back as any other tariff would be."""
    if others := costs.other_charges:
        raise InputError(f"costs= has the part {others[0]}, which bands cannot follow. Keep only energy.")
    found = design_bands(days, replace(costs.energy, zone=zone), config.design or 1, config.seed)
    if found.days_without_costs:
        text = (
            f"costs= lacks a price for {counted(found.days_without_costs, 'days')} of readings, which are "
            "billed but take no part in the design. Extend the costs, or set start= and end=."
        )
        job.notices.append(notice("days_unpriced", text))
    document = {"currency": costs.currency, "energy": band_lines(found)}
    return found, read_tariffs({"tariff": (document, TableKeys())}, PriceReader(ReadSettings()))["tariff"]


def _check_billed(job: JobContext, scanned: Scanned, tariffs: Tariffs) -> None:
    """Refuse or warn if any days have no price."""
    count, dropped, _ = scanned.days
    if not scanned.unpriced:
        return
    span = f"from {iso_date(int(scanned.unpriced.low))} to {iso_date(int(scanned.unpriced.high))}"
    lacking = " or ".join(f"{key}=" for key in tariffs if scanned.lacking[key])
    if not count:
        raise InputError(
            f"No day can be billed: the readings run {span}, and {lacking} lacks a price for some time of "
            "each. Give prices for those dates."
        )
    text = (
        f"No bill includes {counted(dropped[UNPRICED], 'days')} of readings {span}, for which {lacking} "
        "lacks a price. Extend the prices, or set start= and end=."
    )
    job.notices.append(notice("days_unpriced", text))


def _left_out_a_flow(job: JobContext, name: str) -> bool:
    """Return whether the readings were made from files that also had another direction of flow."""
    if job.intake.quality:
        return bool(job.intake.quality["dropped"].get("other_flow"))
    if (store := store_at(name)) and (store / "quality.json").exists():
        quality = json.loads((store / "quality.json").read_text(encoding="utf-8"))
        return bool(quality["dropped"].get("other_flow"))
    return False


def _doubts(job: JobContext, config: Bills, billed: Billed, tariffs: Tariffs, scale: float) -> list[Notice]:
    """List what may make the bills differ from those that the customers would get."""
    found = []
    if missing := int(billed.use["missing_days"]):
        text = (
            f"The bills of {counted(int(billed.use['with_gaps']), 'customers')} lack "
            f"{counted(missing, 'days')} between their first and last. Such days carry no charge of any "
            "kind, so compare bills per day."
        )
        found.append(notice("days_not_billed", text))
    pays_for_export = ["export" in tariff.document for tariff in tariffs.values()]
    if any(pays_for_export) and not billed.use["export_kwh"] and _left_out_a_flow(job, config.input):
        text = "The tariff pays for export, which was not read. Read the meters' files with read.flow=net."
        found.append(notice("export_not_read", text))
    if not all(pays_for_export) and billed.use["export_kwh"]:
        text = "Negative readings are export, and earn nothing under a tariff that has no export price."
        found.append(notice("export_unpaid", text))
    if config.design and config.neutral and (others := tariffs["against"].other_charges):
        text = (
            f"The bands have no other charges, so their rates also make up for these parts of against=: "
            f"{', '.join(others)}. To keep those, add them to tariff.yaml and give it as tariff=."
        )
        found.append(notice("charges_in_the_rates", text))
    if "against" in tariffs:
        ours, theirs = (billed.components[key]["energy"] for key in ("tariff", "against"))
        low, high = sorted([ours / scale, theirs])
        if 0 < MAX_RATIO * low < high and not config.neutral:
            text = (
                f"One tariff charges {high / low:,.0f} times as much for energy as the other. If their "
                "units differ, state both."
            )
            found.append(notice("tariffs_far_apart", text))
    return found


def run(config: Bills) -> Result:
    """Work out each customer's bill by component, and who gains between two tariffs."""
    config = checked(config)
    with job_context("bills", config, lambda: needs(config).work) as job:
        table = open_input(job, config, config.input, config.interval)
        interval = config.interval or table.interval
        reader = reader_for(config, table)
        tariffs = read_tariffs(_sources(config), reader)
        job.notices.extend(dict.fromkeys(reader.notices))
        for key, tariff in tariffs.items():
            job.notices.extend(dict.fromkeys(_coarseness(key, tariff, interval)))
        classes = classes_of(job, config.classes, config.by, config.read)
        preparation = Preparation(interval=config.interval, start=config.start, end=config.end)
        days = selected_days(job.engine, table.by_meter(), preparation)
        zone = _zone(reader, tariffs)

        design = None
        if config.design:
            with stage("Designing"):
                costs = tariffs.pop("costs").at_interval(interval)
                design, designed = _designed(job, config, costs, days, zone)
                tariffs = {"tariff": designed} | tariffs
        with stage("Billing"):
            tariffs = {key: tariff.at_interval(interval) for key, tariff in tariffs.items()}
            months, scanned = scan_months(days, tariffs, zone, job.scratch)
            _check_billed(job, scanned, tariffs)
            count, dropped, dates_billed = scanned.days
            if not count:
                raise none_left(job.engine, table, dropped)
            scale = neutral_scale(months, tariffs) if config.neutral else 1.0
            billed = months.sum_uncached(write_bills, tariffs, scale, classes, job.folder / "bills.parquet")
        job.notices.extend(_doubts(job, config, billed, tariffs, scale))
        if config.classes and (unlisted := billed.by_segment.get(len(classes.names) - 1)) is not None:
            text = f"classes= gives no class for {counted(int(unlisted['customers']), 'customers')}."
            job.notices.append(notice("meters_without_class", f"{text} They form the class {NO_CLASS}."))
        write_tariff(job.folder / "tariff.yaml", scaled(tariffs["tariff"].document, scale))
        if billed.changes:
            write_csv(job.folder / "changes.csv", billed.changes.table(classes))

        first, last = (iso_date(int(date)) for date in (dates_billed.low, dates_billed.high))
        coverage = Coverage(int(billed.use["customers"]), count, first, last, interval, dropped)
        result = pages.Outcome(billed, tariffs, classes, scale if config.neutral else None, design, coverage)
        notes = [Personal(note) for note in dict.fromkeys(reader.notes)]
        job.finish(pages.findings(result, Path(config.input).name, notes))
    return job.result


def _zone(reader: PriceReader, tariffs: Tariffs) -> str | None:
    """Return the zone whose clock changes the readings follow, as far as they or the prices show it."""
    if reader.follows_changes:
        return reader.zone
    return next(filter(None, (tariff.energy.zone for tariff in tariffs.values())), None)
