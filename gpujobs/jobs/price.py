"""Make tariff groups and audit them; or rate new customers by a saved tariff."""

from dataclasses import replace
from pathlib import Path

from gpujobs.errors import InputError, check_choice, check_count, check_number
from gpujobs.options import option, required, settings
from gpujobs.pricing.audit import THETAS, audit, groups_needed, kinds_inside
from gpujobs.pricing.marginal_cost import Priced, marginal_costs
from gpujobs.pricing.money import currency_in
from gpujobs.pricing.rating import Rated, rate, write_rates
from gpujobs.pricing.tariff import GROUPINGS, Costs, Tariff, load_tariff, profile_centres, save_tariff
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import load_rows
from gpujobs.progress import stage
from gpujobs.report import pricing as pages
from gpujobs.report.findings import Coverage
from gpujobs.report.page import Section, counted, number, percent
from gpujobs.report.patterns import left_out, left_out_in_words
from gpujobs.storage.files import write_csv
from gpujobs.workflow.inputs import open_input
from gpujobs.workflow.price_sources import Pricing, check_sources, prices_of
from gpujobs.workflow.result import Result
from gpujobs.workflow.running import Run, running
from gpujobs.workflow.settings import READINGS

PAPER_RHO = 0.5
MOST_GAP = 0.005  # of cost, beyond which the job warns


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
    rho: float | None = option(None, f"the most that a rate may differ from a cost; null is {PAPER_RHO}")
    groups: int | None = option(None, "or a number of groups, for which the least rho is found")
    k: int = option(30, "profile clusters, for skc, profile and the audit's comparison")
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
    check_count("k", config.k, 1, 1000)
    if config.groups is not None:
        check_count("groups", config.groups, 1, 1000)
        if config.rho is not None or config.grouping == "skc":
            raise InputError(
                "groups= finds the least rho for gkc, balanced or optimal, or sets profile's k. "
                "Leave out rho=, "
                "and skc."
            )
    Preparation(level=config.level, interval=config.interval, start=config.start, end=config.end)
    return config


def _design(config: Price, priced: Priced, scratch: Path) -> tuple[Tariff, Costs, Costs | None]:
    """The tariff, with the costs of all rows as one and, if needed, by profile cluster."""
    whole = Costs.of(priced.shards, None, scratch)
    by_profile = None
    shaped = config.grouping in ("skc", "profile")
    rho = PAPER_RHO if config.rho is None else config.rho
    if config.groups:
        rho = whole.least_rho(config.groups, config.grouping)
    if shaped or config.audit:
        k = config.groups if config.groups and shaped else config.k
        by_profile = Costs.of(priced.shards, profile_centres(priced.shards, k, config.seed), scratch)
    return (by_profile if by_profile and shaped else whole).tariff(config.grouping, rho), whole, by_profile


def _audit(
    job: Run, config: Price, priced: Priced, rated: Rated, whole: Costs | None, by_profile: Costs | None
) -> tuple[dict[str, object], Section]:
    found = [audit(rated, config.theta, job.folder / "audit.parquet")]
    counts = None
    rho = rated.tariff.rho
    if whole and by_profile:
        rival = (
            whole.tariff("gkc", rho) if config.grouping == "profile" else by_profile.tariff("profile", rho)
        )
        found.append(audit(rate(priced.shards, rival), config.theta, None))
        counts = groups_needed(whole, by_profile, rho)
    rated.groups["strategic_share"] = found[0].group_shares[:, -1]
    metrics = {
        a.grouping: {**a.figures, "groups": a.groups, "strategic_share_by_theta": a.shares} for a in found
    }
    return {"theta": config.theta, "thetas": THETAS, "audit": metrics, "groups_needed": counts}, pages.audits(
        found, counts, config.theta
    )


def _inspected(config: Price, rated: Rated) -> int:
    groups = rated.groups[rated.groups["size"] > 0]
    if config.inspect is None:
        return int((groups["diversity"] * (groups["size"] >= groups["size"].median())).idxmax())
    if config.inspect not in groups.index:
        raise InputError(
            f"inspect={config.inspect} is not a group with members; they run from 0 to {groups.index[-1]}."
        )
    return config.inspect


def run(config: Price) -> Result:
    """Rate every day or customer, under a new tariff or a saved one, and audit that tariff."""
    config = checked(config)
    tariff, saved_prices, level = load_tariff(config.model) if config.model else (None, None, config.level)
    with running("price", config) as job:
        table, whole, by_profile = open_input(job, config, config.input, config.interval), None, None
        with stage("Reading"):
            days = load_rows(
                job.engine,
                table,
                Preparation(interval=config.interval, start=config.start, end=config.end),
                job.scratch,
            )
            if saved_prices and saved_prices.values.shape[1] * days.interval != 1440:
                raise InputError(
                    f"The tariff has a {1440 // saved_prices.values.shape[1]}-minute interval, and the "
                    f"input a {days.interval}-minute one. Set interval= to match."
                )
            prices, fit, notes = prices_of(config, days, saved_prices)
        with stage("Costing"):
            priced = marginal_costs(days, prices, level, job.folder / "unpriced.parquet")
            coverage = replace(Coverage.of(days), dropped=priced.dropped)
            coverage = replace(
                coverage, days=coverage.days - sum(priced.dropped.values()) + sum(days.dropped.values())
            )
            del days
        with stage("Grouping"):
            if tariff is None:
                tariff, whole, by_profile = _design(config, priced, job.scratch)
            rated = rate(priced.shards, tariff)
            unit = "days" if level == "day" else "customers"
            outcome = write_rates(rated, job.folder, job.scratch)
        audited, audit_pages, kinds = dict[str, object](), [], None
        if config.audit:
            with stage("Auditing"):
                audited, section = _audit(job, config, priced, rated, whole, by_profile)
                audit_pages, kinds = (
                    [section],
                    (group := _inspected(config, rated), *kinds_inside(rated, group, config.seed)),
                )
        if config.model:
            job.ignore(("rho", "groups", "grouping", "k", "level"), "a saved tariff")
        save_tariff(job.folder, tariff, prices, level)
        write_csv(job.folder / "groups.csv", rated.groups)
        metrics = {
            "grouping": tariff.grouping,
            "groups": len(tariff.rate),
            "rho": tariff.rho,
            "rows": priced.count,
            "dropped": priced.dropped,
        }
        currency = currency_in([prices.unit])
        metrics |= {
            "revenue": rated.revenue,
            "currency": currency.name or None,
            "revenue_gap": rated.revenue["gap"] * currency.scale,
            "against_flat": outcome,
            "cost_model": fit and {name: v for name, v in fit.items() if name != "points"},
        }
        sections = [
            pages.summary(rated, outcome, unit, currency),
            pages.prices(prices, fit, notes),
            pages.groups(rated, unit, kinds),
            *audit_pages,
            left_out(priced.dropped),
        ]
        job.summary.extend(
            [
                f"{counted(len(tariff.rate), 'groups')} for {counted(priced.count, unit)} at "
                f"rho={number(tariff.rho)}; "
                f"{rated.revenue['outside_guarantee']:,} outside it, {left_out_in_words(priced.dropped)}.",
                pages.gap_in_words(rated.revenue, currency),
                *notes,
            ]
        )
        if abs(share := rated.revenue["gap_share"]) > MOST_GAP:
            remedy = (
                "Set the rates again on recent readings" if config.model else "With grouping=balanced it is 0"
            )
            job.warnings.append(
                f"Revenue is {percent(abs(share))} {'above' if share > 0 else 'short of'} cost. {remedy}."
            )
        job.finish(f"Tariff groups for {Path(config.input).name}", metrics | audited, sections, coverage)
    return job.result
