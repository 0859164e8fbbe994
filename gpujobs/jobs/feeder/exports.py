"""The keys and the checks of the exports to grid tools."""

import numpy as np
import pandas as pd

from gpujobs.errors import InputError, check_choice, suggestion
from gpujobs.ingestion.side_tables.customers import Customers
from gpujobs.jobs.feeder.estimation import Estimating
from gpujobs.jobs.feeder.growth import Growth
from gpujobs.notices import notice
from gpujobs.options import option, settings
from gpujobs.planning.feeders import Estimation
from gpujobs.planning.grid_tools import MAX_WIDE_VALUES, TOOLS, Export, export
from gpujobs.planning.series import read_series
from gpujobs.report.page import counted
from gpujobs.units import MINUTES_PER_DAY
from gpujobs.workflow.context import JobContext


@settings
class Exporting(Estimating):
    export: str | list[str] = option([], "time series for grid tools: [pandapower,opendss]")
    export_feeders: list[str] | None = option(None, "the feeders to export; null is all")
    export_days: str = option("all", "all, or critical for the days of each feeder's highest load and export")
    export_scenario: str | None = option(None, "a scenario of add, such as cars or cars+solar; null is today")
    export_share: float | None = option(None, "one of that scenario's shares; null is the highest")

    @property
    def tools(self) -> list[str]:
        """List the tools to export for."""
        if isinstance(self.export, str):
            return [self.export]
        return self.export


def check_keys(config: Exporting, growths: list[Growth]) -> None:
    """Refuse an unknown tool, scenario or share."""
    for tool in config.tools:
        check_choice("export", tool, TOOLS)
    check_choice("export_days", config.export_days, ("all", "critical"))
    if config.export_scenario is None:
        if config.export_share is not None:
            raise InputError("export_share= needs a scenario. Name one as export_scenario=.")
        return
    if not growths:
        raise InputError("export_scenario= needs a device. Add one, as in add.cars.profiles=.")
    shares = {growth.name: growth.shares for growth in growths}
    shares["+".join(shares)] = max(shares.values(), key=len)
    check_choice("export_scenario", config.export_scenario, shares)
    if config.export_share is not None:
        check_choice(
            "export_share", f"{config.export_share:g}", [f"{s:g}" for s in shares[config.export_scenario]]
        )


def check_size(config: Exporting, customers: Customers, interval: int) -> None:
    """Refuse an unknown feeder, or a frame that is too large for pandapower."""
    names = customers.feeder_of.cat.categories
    if unknown := sorted(set(config.export_feeders or ()) - set(names)):
        raise InputError(
            f"export_feeders names {unknown[0]!r}, which is not in "
            f"{customers.table.source}.{suggestion(unknown[0], names[:5000])}"
        )
    values = len(config.export_feeders or names) * len(customers.bills.dates) * MINUTES_PER_DAY // interval
    if "pandapower" in config.tools and values > MAX_WIDE_VALUES:
        raise InputError(
            f"A frame for pandapower would hold {values:,} values, and the limit is "
            f"{MAX_WIDE_VALUES:,}. Choose one network's feeders with export_feeders=[a,b]."
        )


def _mean_devices(plan: Estimation, scenario: pd.Series) -> list[tuple[float, np.ndarray]]:
    """Return the share and the mean kW [date, slot] of each device in a row of scenarios.csv."""
    simulation = plan.simulation
    series = read_series(simulation.pool.file, len(plan.shapes.dates) * simulation.slots)
    found = []
    for device in simulation.devices:
        if scenario["scenario"] == device.name:
            share = scenario["share"]
        else:
            share = scenario.get(f"{device.name}_share")
        if share > 0:
            mean = series[device.first_row : device.first_row + device.units * device.copies].mean(axis=0)
            found.append((share, mean.reshape(-1, simulation.slots)))
    return found


def write_exports(
    job: JobContext, config: Exporting, plan: Estimation, peaks: pd.DataFrame, scenarios: pd.DataFrame
) -> None:
    """Write a folder for each tool, with the chosen feeders, days and scenario."""
    if config.export_feeders:
        chosen = peaks[peaks["feeder"].isin(config.export_feeders)]
    else:
        chosen = peaks
    if chosen.empty:
        raise InputError("No feeder in export_feeders has a bill or any readings. Name others.")
    added = []
    if config.export_scenario:
        peaks = scenarios[scenarios["scenario"] == config.export_scenario]
        if config.export_share is None:
            share = peaks["share"].max()
        else:
            share = config.export_share
        peaks = peaks[np.isclose(peaks["share"], share)]
        added = _mean_devices(plan, peaks.iloc[0])
    dates = plan.shapes.dates
    export(
        job.engine,
        job.folder,
        config.tools,
        Export(dates, chosen.set_index("feeder")["customers"], added),
        peaks.set_index("feeder")["expected_peak_kw"],
        config.export_days == "critical",
        MINUTES_PER_DAY // plan.simulation.slots,
        config.power_factor,
    )
    if gaps := int((len(dates) - chosen["days"]).sum()):
        job.notices.append(
            notice(
                "unbilled_days",
                f"There are neither readings nor a bill for {counted(gaps, 'feeder-days')}, exported as 0.",
            )
        )
