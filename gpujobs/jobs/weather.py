"""Fit every meter's daily energy against temperature."""

from dataclasses import replace

from gpujobs.errors import InputError
from gpujobs.ingestion.daily.clock import Clock
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.options import option, required, settings
from gpujobs.planning.normal_year import normal_year
from gpujobs.planning.weather import KINDS, Climate, sums_by_cell, write_responses
from gpujobs.profiles.calendar import DaysOff, iso_date
from gpujobs.profiles.preparation import Preparation
from gpujobs.profiles.rows import selected_days
from gpujobs.progress import stage
from gpujobs.report import weather as weather_pages
from gpujobs.report.findings import Coverage
from gpujobs.report.page import listing
from gpujobs.storage.store.manifest import store_at
from gpujobs.workflow.context import Result, job_context
from gpujobs.workflow.inputs import on_the_clock_of, open_input
from gpujobs.workflow.settings import READINGS, Selecting
from gpujobs.workflow.side_inputs import TemperatureTable, climate_of
from gpujobs.workflow.sizing import AVERAGING, Needs, scan_needs


@settings
class Weather(Selecting, TemperatureTable):
    input: str = required(READINGS)
    temperature: str = required("a table of times and outdoor temperatures, hourly or daily")
    stations: str | None = option(None, "a table of meter_id and station, if the temperatures are of several")
    holidays: str | None = option(None, "a country code, such as GB-ENG, whose public holidays are days off")
    output: str = "runs/weather"


def checked(config: Weather) -> Weather:
    """Refuse a bad interval, range of dates, country or weekend."""
    Preparation(interval=config.interval, start=config.start, end=config.end, holidays=config.holidays)
    DaysOff.of(config.holidays, config.weekend)
    return config


def needs(config: Weather) -> Needs:
    """Estimate the resources that the job needs."""
    return scan_needs(config, AVERAGING)


def _climate(config: Weather, read: ReadSettings) -> Climate:
    climate = climate_of(config.temperature, config.stations, config, read)
    if (count := len(climate.temperatures.stations)) > 1 and not config.stations:
        raise InputError(
            f"temperature={config.temperature} has {count:,} stations. Give a table of meter_id and station "
            "as stations=."
        )
    return climate


def run(config: Weather) -> Result:
    """Find how each meter's use follows the temperature and days off, and what it uses in a normal year."""
    climate = _climate(checked(config), on_the_clock_of(config.input, config.read))
    days_off = DaysOff.of(config.holidays, config.weekend)
    with job_context("weather", config) as job:
        table = open_input(job, config, config.input, config.interval)
        zone = Clock.of(table.about).zone
        if zone not in (None, config.read.timezone) and not store_at(config.input):
            # Raw exports have shown their clock.
            climate = _climate(config, replace(config.read, timezone=zone))
        temperatures = climate.temperatures
        normal = normal_year(temperatures)
        span = " to ".join(iso_date(day) for day in temperatures.days[[0, -1]])
        with stage("Reading"):
            days = selected_days(
                job.engine, table.by_meter(), Preparation(start=config.start, end=config.end)
            )
            sums, (count, dropped, ends) = sums_by_cell(days, climate, days_off, job.scratch)
        if not count:
            reasons = listing(f"{n:,} {reason.replace('_', ' ')}" for reason, n in dropped.items())
            raise InputError(
                f"No day has both readings and a temperature ({reasons}). The temperatures run from "
                f"{span}; give some for the readings' dates and meters."
            )
        with stage("Fitting"):
            population = sums.sum_uncached(write_responses, climate, normal, job.folder / "response.parquet")
        meters = sum(int(population.counts.get(kind, 0)) for kind in KINDS)
        first, last = iso_date(int(ends.low)), iso_date(int(ends.high))
        coverage = Coverage(meters, count, first, last, table.interval, dropped)
        job.notices.extend([*temperatures.notices, *weather_pages.warnings(population, normal)])
        method = weather_pages.method(span, days_off, config.holidays)
        job.finish(weather_pages.findings(population, coverage, method, temperatures.notes, config.input))
    return job.result
