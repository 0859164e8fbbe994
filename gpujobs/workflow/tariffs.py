"""What `price` and `bills` share: the keys for tables of prices, their reader, and two warnings."""

from gpujobs.ingestion.daily.clock import Clock
from gpujobs.ingestion.settings import check_clock
from gpujobs.notices import Notice, notice
from gpujobs.options import option, settings
from gpujobs.pricing.price_tables import PriceReader, TableKeys
from gpujobs.pricing.prices import Curves
from gpujobs.profiles.calendar import DaysOff
from gpujobs.storage.store.table import ProfileTable
from gpujobs.units import MINUTES_PER_HOUR
from gpujobs.workflow.settings import Selecting


@settings
class TariffTables:
    price: str | None = option(None, "the column of prices")
    unit: str | None = option(
        None, "the prices' unit, such as p/kWh or EUR/MWh; null is what their table says"
    )
    stamp: str | None = option(None, "start or end: which end of its interval a stamp marks")
    timezone: str | None = option(
        None, "the clock of stamps that state none: a zone, or an offset such as UTC+10"
    )
    against_price: str | None = option(None, "the same as price, for against=")
    against_unit: str | None = option(None, "the same as unit, for against=")
    against_stamp: str | None = option(None, "the same as stamp, for against=")
    against_timezone: str | None = option(None, "the same as timezone, for against=")

    def check(self) -> None:
        """Refuse an unknown clock."""
        check_clock("tables.timezone", self.timezone)
        check_clock("tables.against_timezone", self.against_timezone)

    def of(self, key: str) -> TableKeys:
        """Return the keys of the table that a setting gives."""
        known = tuple(filter(None, (self.price, self.against_price)))  # one file may hold both tariffs
        if key == "against":
            own = self.against_price, self.against_stamp, self.against_timezone, self.against_unit
            return TableKeys(*own, "tables.against_price", "tables.against_stamp", known)
        return TableKeys(self.price, self.stamp, self.timezone, self.unit, known=known)


@settings
class UsingTariffs(Selecting):
    holidays: str | None = option(
        None, "a country code, such as GB-ENG, whose public holidays are priced as Sundays"
    )

    @property
    def days_off(self) -> DaysOff:
        """Return the public holidays and the weekend."""
        return DaysOff.of(self.holidays, self.weekend)


def reader_for(config: UsingTariffs, table: ProfileTable) -> PriceReader:
    """Return a reader of tables onto the clock of these readings."""
    clock = Clock.of(table.about)
    dates = None
    if table.dates:
        dates = (int(table.dates.low), int(table.dates.high))
    zone = clock.zone or config.read.timezone
    reader = PriceReader(config.read, zone, dates, bool(clock.zone), config.holidays, config.weekend)
    if clock.mixed:
        reader.notices.append(
            notice(
                "priced_on_several_clocks",
                "The meters are on several clocks, and each is priced by its own local time.",
            )
        )
    return reader


def too_coarse(curves: Curves, interval: int, key: str) -> list[Notice]:
    """Say so if the prices or windows of the setting `key` change within a reading."""
    if not curves.changes_within(interval):
        return []
    text = f"The readings are {interval:,} minutes long, and the prices in {key}= change within one."
    if curves.dates is not None and interval <= MINUTES_PER_HOUR:  # as a market's prices are settled
        return [notice("prices_averaged", f"{text} Each reading has their mean.")]
    consequence = "Use is taken to be even within a reading, so the bills may be wrong. Use finer readings."
    return [notice("readings_too_coarse", f"{text} {consequence}")]
