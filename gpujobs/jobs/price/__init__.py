"""Make tariff groups and audit them; or rate new customers by a saved tariff."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gpujobs.compute.shards import Shards
from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.jobs.price.price_sources import (
    Pricing,
    both_tariffs,
    check_sources,
    prices_of,
)
from gpujobs.notices import Notice, notice
from gpujobs.options import option, required, settings
from gpujobs.pricing.audit import THETAS, Audit, GroupsNeeded, audit, audit_shard, groups_needed
from gpujobs.pricing.comparison import compare
from gpujobs.pricing.diversity import Inside, ProfileAudit, look_inside
from gpujobs.pricing.marginal_cost import Priced, Shaped, marginal_costs
from gpujobs.pricing.money import currency_in
from gpujobs.pricing.rating import Rated, bill, rate, write_rates
from gpujobs.pricing.tariff import GROUPINGS, Costs, Tariff, load_tariff, profile_centres, save_tariff
from gpujobs.profiles.calendar import day_number
from gpujobs.profiles.fit_sample import FIT_ROWS
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import load_rows
from gpujobs.progress import stage
from gpujobs.report import pricing as pages
from gpujobs.report.changes import change_in_words, who_gains
from gpujobs.report.findings import Coverage, Findings
from gpujobs.report.page import Personal, Section, Title, counted, number, percent
from gpujobs.report.patterns import left_out, left_out_in_words
from gpujobs.storage.files import write_csv
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.classes import classes_of
from gpujobs.workflow.clustering.from_settings import parse_fit_rows
from gpujobs.workflow.context import JobContext, Result, job_context
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.settings import READINGS
from gpujobs.workflow.sizing import AVERAGING, PRICING, Needs, Scan, scan_needs
from gpujobs.workflow.tariffs import reader_for

PAPER_RHO = 0.5
SUGGESTED_GROUPS = 8
MANY_GROUPS = 200
AUDIT_SECONDS = 1e-9  # of one core, per reading and profile cluster
SHAPED_GROUPINGS = ("skc", "profile")
MAX_GAP = 0.005  # of cost, beyond which the job warns


@settings
class Price(Pricing):
    input: str = required(READINGS)
    output: str = "runs/price"
    level: str = option("day", "day, or customer for one rate over the whole period")
    grouping: str = option(
        "gkc",
        "gkc, balanced (revenue equals cost), optimal (as few groups, least error), skc, or "
        "profile (the gameable baseline)",
    )
    rho: float | None = option(None, f"the maximum difference between a rate and a cost; null is {PAPER_RHO}")
    groups: int | None = option(None, "or a number of groups, for which the minimum rho is found")
    k: int = option(30, "profile clusters, for skc, profile and the audit's comparison")
    fit_rows: int | str = option(FIT_ROWS, "the rows that those clusters are fitted on, as a sample; or all")
    theta: float = option(0.1, "the effort that a strategic customer will make, from 0 to 1")
    audit: bool = option(True, "measure how easily the tariff is gamed")
    inspect: int | None = option(
        None, "the group whose kinds of profile are drawn; null is a large, diverse one"
    )


def checked(config: Price) -> Price:
    """Refuse settings that are out of range, or that contradict each other."""
    check_sources(config)
    check_choice("grouping", config.grouping, GROUPINGS)
    check_number("theta", config.theta, 0, 0.99)
    check_number("rho", config.rho or 0)
    parse_fit_rows(config.fit_rows)
    check_count("k", config.k, 1, 1000)
    if config.groups is not None:
        check_count("groups", config.groups, 1, 1000)
        if config.rho is not None or config.grouping == "skc":
            raise InputError(
                "groups= finds the least rho for gkc, balanced or optimal, or sets profile's k. "
                "Leave out rho=, "
                "and skc."
            )
    Preparation(
        level=config.level,
        interval=config.interval,
        start=config.start,
        end=config.end,
        holidays=config.holidays,
    )
    return config


def _centres(config: Price, saved: Tariff | None, sample: Shards[Shaped]) -> np.ndarray | None:
    """Return the centres of the profile clusters, if the tariff or its audit needs any."""
    if saved:
        return saved.centres
    shaped = config.grouping in SHAPED_GROUPINGS
    k = config.groups if config.groups and shaped else config.k
    if shaped or config.audit:
        return profile_centres(sample, k, config.seed)
    return None


def _design(config: Price, priced: Priced, scratch: Path) -> tuple[Tariff, Rated | None, GroupsNeeded | None]:
    """Return the tariff and, for the audit, its rival and the groups that each needs."""
    whole = Costs.of(priced.costs, None, scratch)
    rho = PAPER_RHO if config.rho is None else config.rho
    if config.groups:
        rho = whole.least_rho(config.groups, config.grouping)
    if priced.centres is None:
        return whole.tariff(config.grouping, rho), None, None
    by_profile = Costs.of(priced.costs, priced.centres, scratch)
    tariff = (by_profile if config.grouping in SHAPED_GROUPINGS else whole).tariff(config.grouping, rho)
    if not config.audit:
        return tariff, None, None
    if config.grouping == "profile":
        rival = whole.tariff("gkc", rho)
    else:
        rival = by_profile.tariff("profile", rho)
    return tariff, rate(priced.costs, rival), groups_needed(whole, by_profile, rho)


def _unsuited_rho(config: Price, priced: Priced, rated: Rated, scratch: Path) -> list[Notice]:
    """Warn if the default rho, which is in the prices' unit, gives too few or too many groups."""
    count = len(rated.tariff.rate)
    coarse = count == 1 or abs(rated.revenue["flat_rate"]) < 4 * PAPER_RHO
    chosen = config.rho is not None or config.groups or config.model or config.grouping == "profile"
    if chosen or not (coarse or count > MANY_GROUPS):
        return []
    suited = Costs.of(priced.costs, None, scratch).least_rho(SUGGESTED_GROUPS, "gkc")
    if suited < 1e-6 * abs(rated.revenue["flat_rate"]) or PAPER_RHO / 2 < suited < 2 * PAPER_RHO:
        return []  # every kWh costs the same, or the default suits after all
    return [
        notice(
            "rho_unsuited",
            f"The default rho={PAPER_RHO} is in the prices' unit, and gives {counted(count, 'groups')} here. "
            f"For about {SUGGESTED_GROUPS}, set "
            f"rho={np.format_float_positional(suited, 2, fractional=False, trim='-')}, or set groups=.",
        )
    ]


def _examine(
    job: JobContext, config: Price, priced: Priced, rated: Rated, rival: Rated | None
) -> tuple[Inside, list[Audit]]:
    """Look inside the groups, and audit the tariff and its rival. At most one of them is by profile."""
    audited = []
    if config.audit:
        audited = [(rated, job.folder / "audit.parquet"), (rival, None)]
    audits = [(each, ProfileAudit(each.tariff, config.theta, folder)) for each, folder in audited if each]
    by_profile = next((call for _, call in audits if call.tariff.grouping == "profile"), None)
    inside = look_inside(priced, rated, by_profile, config.seed)
    found = []
    for each, call in audits:
        if inside.audit and call is by_profile:
            sums = inside.audit
        else:
            sums = priced.costs.sum_uncached(audit_shard, *call)
        found.append(audit(each, sums, config.theta))
    return inside, found


def _audit_metrics(config: Price, found: list[Audit], counts: GroupsNeeded | None) -> dict[str, object]:
    by_grouping = {
        each.grouping: {**each.figures, "groups": each.groups, "strategic_share_by_theta": each.shares}
        for each in found
    }
    return {"theta": config.theta, "thetas": THETAS, "audit": by_grouping, "groups_needed": counts}


def _inspected(config: Price, rated: Rated) -> int:
    groups = rated.groups[rated.groups["size"] > 0]
    if config.inspect is None:
        return int((groups["diversity"] * (groups["size"] >= groups["size"].median())).idxmax())
    if config.inspect not in groups.index:
        raise InputError(
            f"inspect={config.inspect} is not a group with members; they run from 0 to {groups.index[-1]}."
        )
    return config.inspect


def needs(config: Price) -> Needs:
    """Estimate the resources that the job needs."""
    found = scan_needs(config, PRICING if config.level == "day" else AVERAGING)
    if config.level != "day" or not config.audit:
        return found
    return found.plus(Scan(0, 0), found.size.days * found.size.slots * config.k * AUDIT_SECONDS)


def run(config: Price) -> Result:
    """Rate every day or customer, under a new tariff or a saved one, and audit that tariff."""
    config = checked(config)
    if config.model:
        tariff, saved_prices, level = load_tariff(config.model)
    else:
        tariff, saved_prices, level = (None, None, config.level)
    with job_context("price", config, lambda: needs(config).work) as job:
        table = open_input(job, config, config.input, config.interval)
        with stage("Reading"):
            days = load_rows(
                job.engine,
                table,
                Preparation(interval=config.interval, start=config.start, end=config.end),
                job.scratch,
            )
            if saved_prices and saved_prices.values.shape[1] * days.interval != MINUTES_PER_DAY:
                raise InputError(
                    f"The tariff has a {MINUTES_PER_DAY // saved_prices.values.shape[1]}-minute interval, "
                    f"and the input a {days.interval}-minute one. Set interval= to match."
                )
            reader = reader_for(config, table)
            own_prices, fit = prices_of(config, reader, days, saved_prices)
            if config.against:
                prices, against = both_tariffs(config, reader, own_prices, days)
            else:
                prices, against = (own_prices, None)
            classes = None
            if config.segments:
                classes = classes_of(job, config.segments, None, config.read, key="segments")
            notes = [Personal(note) for note in dict.fromkeys(reader.notes)]
            job.notices.extend(dict.fromkeys(reader.notices))
        with stage("Costing"):
            priced = marginal_costs(
                days,
                prices,
                level,
                parse_fit_rows(config.fit_rows),
                config.seed,
                partial(_centres, config, tariff),
                job.folder / "unpriced.parquet",
            )
            unpriced = sum(priced.dropped.values()) - sum(days.dropped.values())
            coverage = replace(Coverage.of(days), days=days.count - unpriced, dropped=priced.dropped)
        with stage("Grouping"):
            rival = counts = None
            if tariff is None:
                tariff, rival, counts = _design(config, priced, job.scratch)
            rated = rate(priced.costs, tariff)
            unit = "days" if level == "day" else "customers"
            write_rates(rated, job.folder)
            changes = None
            if against is None:
                outcome = bill(rated, job.folder, job.scratch)
            else:
                outcome, changes, classes = compare(rated, days, against, classes, config.seed, job.folder)
                by_segment = changes.table(classes).rename(columns={"bill": "real_time_bill"})
                write_csv(job.folder / "changes.csv", by_segment)
            job.notices.extend(_unsuited_rho(config, priced, rated, job.scratch))
        with stage("Auditing" if config.audit else "Measuring diversity"):
            inside, audits = _examine(job, config, priced, rated, rival)
        rated.groups.insert(len(rated.groups.columns) - 1, "diversity", inside.diversity)
        dates = day_number(days.last_date, "end") - day_number(days.first_date, "start") + 1
        meters = np.ceil(rated.groups["size"].to_numpy() / (dates if level == "day" else 1))  # at least
        currency = currency_in([prices.unit])
        audited: dict[str, object] = {}
        audit_pages = []
        kinds = None
        if audits:
            rated.groups["strategic_share"] = audits[0].group_shares[:, -1]
            audited = _audit_metrics(config, audits, counts)
            audit_pages.append(pages.audits(audits, meters, counts, config.theta, currency))
            group = _inspected(config, rated)
            kinds = (group, *inside.kinds(group, config.seed))
        if config.model:
            job.ignore(("rho", "groups", "grouping", "k", "level"), "a saved tariff")
        save_tariff(job.folder, tariff, own_prices, level)
        write_csv(job.folder / "groups.csv", rated.groups)
        metrics = {
            "grouping": tariff.grouping,
            "groups": len(tariff.rate),
            "rho": tariff.rho,
            "rows": priced.count,
            "dropped": priced.dropped,
        }
        metrics |= {
            "revenue": rated.revenue,
            "currency": currency.name or None,
            "revenue_gap": rated.revenue["gap"] * currency.scale,
            "against_flat": outcome,
            "cost_model": fit and {name: v for name, v in fit.items() if name != "points"},
        }
        sections = [
            pages.summary(rated, outcome, unit, currency),
            pages.prices(prices, fit),
            pages.groups(rated, meters, unit, kinds, currency),
            *audit_pages,
            left_out(priced.dropped),
        ]
        summary = [
            f"{counted(len(tariff.rate), 'groups')} for {counted(priced.count, unit)} at "
            f"rho={number(tariff.rho)}; "
            f"{rated.revenue['outside_guarantee']:,} outside it, {left_out_in_words(priced.dropped)}.",
            pages.gap_in_words(rated.revenue, currency),
        ]
        if changes and classes and against:
            blocks = who_gains(changes, classes, "the prices", currency)
            sections.insert(0, Section("Who gains", [*blocks, pages.both_prices(prices, against, currency)]))
            summary.insert(0, change_in_words(changes, "the prices", currency))
            metrics["against"] = by_segment.drop(columns=["segment", "name", "change_share"]).sum().to_dict()
        if abs(share := rated.revenue["gap_share"]) > MAX_GAP:
            remedy = "With grouping=balanced it is 0"
            if config.model:
                remedy = "Set the rates again on recent readings"
            job.notices.append(
                notice(
                    "revenue_gap",
                    f"Revenue is {percent(abs(share))} {'above' if share > 0 else 'short of'} cost. "
                    f"{remedy}.",
                )
            )
        title = Title("Tariff groups", f"for {Path(config.input).name}")
        job.finish(Findings(title, metrics | audited, sections, coverage, summary, notes))
    return job.result
