"""Random tariffs, and their bills by NREL's System Advisor Model (SAM). The tests use these too."""

from typing import NamedTuple

import numpy as np
from PySAM import Utilityrate5

YEAR = 2018  # SAM's year has 365 days, and starts on a Monday
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
UNLIMITED = 1e38


class Window(NamedTuple):
    """Hours and months of working days. Both may wrap around."""

    start: int
    end: int
    first_month: int
    last_month: int

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Window":
        return cls(*rng.choice(24, 2, replace=False).tolist(), *rng.integers(12, size=2).tolist())

    def keys(self) -> dict[str, str]:
        months = f"{MONTHS[self.first_month]}-{MONTHS[self.last_month]}"
        return {"start": f"{self.start}:00", "end": f"{self.end}:00", "days": "Mon-Fri", "months": months}

    def periods(self) -> list[list[int]]:
        """Return SAM's table [month, hour], with 2 inside the window and 1 elsewhere."""
        hours = np.arange(self.start, self.end + 24 * (self.end < self.start)) % 24
        months = np.arange(self.first_month, self.last_month + 1 + 12 * (self.last_month < self.first_month))
        table = np.ones((12, 24), int)
        table[np.ix_(months % 12, hours)] = 2
        return table.tolist()


def random_tariff(rng: np.random.Generator) -> tuple[dict, dict]:
    """Return one tariff with every kind of charge: as we write it, and as SAM's rates."""
    base, peak, weekend, export, peak_export = rng.uniform(0.02, 0.5, 5).tolist()
    standing, demand, peak_demand = rng.uniform(1, 15, 3).tolist()
    first, second = np.sort(rng.uniform(50, 600, 2)).tolist()
    extra, more = rng.uniform(-0.01, 0.1, 2).tolist()
    band = Window.random(rng)
    demand_band = Window.random(rng)
    ours = {
        "currency": "USD",
        "standing": {"per_month": standing},
        "energy": [{"price": base}, {"price": peak, **band.keys()}, {"price": weekend, "days": "Sat-Sun"}],
        "tiers": [{"above_kwh": first, "extra": extra}, {"above_kwh": second, "extra": more}],
        "demand": [{"price": demand}, {"price": peak_demand, **demand_band.keys()}],
        "export": [{"price": export}, {"price": peak_export, **band.keys()}],
    }
    periods = {1: (base, export), 2: (peak, peak_export), 3: (weekend, export)}
    tiers = {1: (first, 0), 2: (second, extra), 3: (UNLIMITED, extra + more)}
    theirs = {
        "ur_monthly_fixed_charge": standing,
        "ur_ec_sched_weekday": band.periods(),
        "ur_ec_sched_weekend": [[3] * 24] * 12,
        "ur_ec_tou_mat": [
            [period, tier, limit, 0, buy + added, sell]
            for period, (buy, sell) in periods.items()
            for tier, (limit, added) in tiers.items()
        ],
        "ur_dc_enable": 1,
        "ur_dc_flat_mat": [[month, 1, UNLIMITED, demand] for month in range(12)],
        "ur_dc_sched_weekday": demand_band.periods(),
        "ur_dc_sched_weekend": [[1] * 24] * 12,
        "ur_dc_tou_mat": [[1, 1, UNLIMITED, 0], [2, 1, UNLIMITED, peak_demand]],
    }
    return ours, theirs


def sam_bill(kw: np.ndarray, rates: dict) -> dict[str, float]:
    """Bill a year of net load, with import and export priced apart in each reading."""
    model = Utilityrate5.new()
    model.assign(
        {
            "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
            "SystemOutput": {"gen": np.maximum(-kw, 0).tolist(), "degradation": [0]},
            "Load": {"load": np.maximum(kw, 0).tolist()},
            "ElectricityRates": {"en_electricity_rates": 1, "ur_metering_option": 2, **rates},
        }
    )
    model.execute()
    found = model.Outputs
    return {
        "standing": found.charge_w_sys_fixed[1],
        "demand": found.charge_w_sys_dc_fixed[1] + found.charge_w_sys_dc_tou[1],
        "energy": sum(found.charge_w_sys_ec_gross_ym[1]),
        "bill": found.utility_bill_w_sys[1],
    }
