"""Reading and writing a retail tariff: a YAML file, a dict, a table of prices or one number."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import yaml

from gpujobs.errors import InputError, check_choice, suggestion
from gpujobs.ingestion.settings import check_clock
from gpujobs.ingestion.side_tables import tariff_times as times
from gpujobs.ingestion.side_tables.tariff_lines import NO_END, Lines
from gpujobs.notices import notice
from gpujobs.pricing.money import in_main_unit, kwh_priced, may_be_same
from gpujobs.pricing.price_tables import PriceReader, TableKeys
from gpujobs.pricing.prices import Curves
from gpujobs.pricing.retail import CHARGES, MonthlyCharge, RetailTariff, monthly_charges, zero_elsewhere
from gpujobs.profiles.calendar import EPOCH
from gpujobs.storage.files import Json, find_files

Source = str | float | Mapping[str, object]

LIMITS = ("start", "end", "days", "months", "season", "from", "to", "name")
TABLE_KEYS = ("table", "column", "unit", "stamp", "timezone", "times", "plus")
# What each amount is paid for. A unit that is written after the number must end in this way.
PER = {
    ("standing", "per_day"): "day",
    ("standing", "per_month"): "month",
    ("standing", "per_year"): "year",
    ("demand", "price"): "kW([-/]month)?",
    ("demand", "per_day"): "kW([-/]day)?",
}
# Above these amounts, a bare number in one of these currencies is more likely to be in pence or cents.
MAX_USUAL = {"kWh": 3.0, "day": 20.0}
HARD_CURRENCIES = ("GBP", "EUR", "USD", "CHF", "AUD", "NZD", "CAD", "SGD", "$")
MAX_FILE_BYTES = 2_000_000
_AMOUNT = re.compile(r"([£€$]?) *([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *([^\d.,].*)?")


class _TextLoader(yaml.BaseLoader):
    """Keeps every value as text, because YAML 1.1 reads 16:00 as 960 and the country NO as false."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        names = [str(key.value) for key, _ in node.value]
        for place, (key, _) in enumerate(node.value):
            if names[place] in names[:place]:
                raise yaml.MarkedYAMLError(
                    problem=f"{names[place]} is given twice", problem_mark=key.start_mark
                )
        return super().construct_mapping(node, deep)


def is_tariff_file(name: str) -> bool:
    """Return whether a path is that of a tariff file, and not of a table."""
    return name.lower().endswith((".yaml", ".yml"))


def is_amount(text: str, folder: Path) -> bool:
    """Return whether a text is a price, such as 0.24 or 24 p/kWh, and not a path from this folder."""
    found = _AMOUNT.fullmatch(text)
    return bool(found and not re.search(r"[.*\\]|\d|^[-_/]", found[3] or "") and not (folder / text).exists())


def _load(name: str, key: str) -> object:
    path, *others = find_files(name, key)
    if others or path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{key}={name} must be one file of at most {MAX_FILE_BYTES // 10**6} MB.")
    try:
        return yaml.load(path.read_bytes(), _TextLoader)
    except yaml.MarkedYAMLError as error:
        raise InputError(
            f"{name}, line {error.problem_mark.line + 1}: {error.problem}. Correct it."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{name} cannot be read as YAML. Save it as UTF-8 text.") from None


def _text(value: object) -> str:
    """Return a value of a file or of a dict as text, with "" for none."""
    if isinstance(value, list):
        return ", ".join("?" if isinstance(item, list | dict) else str(item) for item in value)
    if isinstance(value, dict):
        return "{...}"
    if value is None or value in ("null", "~"):
        return ""
    return str(value).strip()


def tables_named_in(name: str, key: str) -> list[Path]:
    """List the files of prices that a tariff file names. Any other file names none."""
    if not is_tariff_file(name) or not isinstance(given := _load(name, key), dict):
        return []
    folder = Path(name).expanduser().parent
    files = []
    for part in ("energy", "export"):
        table = given.get(part)
        if isinstance(table, dict):
            table = table.get("table")
        if table and isinstance(table, str):
            with suppress(InputError, OSError):  # it is a price, or reading the tariff names the fault
                files += find_files(str(folder / Path(table).expanduser()), key)
    return files


def _fields(value: object, known: Collection[str], place: str) -> Json:
    """Return the entries of a mapping that have a value, and refuse any unknown key."""
    if not isinstance(value, dict):
        raise InputError(f"{place} must have keys and values. Its keys are {', '.join(known)}.")
    for name in value:
        if name not in known and value[name] == "":
            raise InputError(
                f"{place} has {name}, which is no key. A comma ends a value, so write 0.24 with a decimal "
                'point, and a list in quotes, as in "Mon,Tue".'
            )
        if name not in known:
            raise InputError(
                f"{place} has the unknown key {name}.{suggestion(str(name), known)} Its keys are "
                f"{', '.join(known)}."
            )
    return {name: item for name, item in value.items() if _text(item)}


def _keyed_by_period(item: object, periods: str) -> object:
    """Turn a price such as 50p/day into the key per_day, if its unit ends in one of these periods."""
    fields = dict(item) if isinstance(item, dict) else {"price": item}
    found = re.search(rf"(?:[-/]|\bper) *({periods})$", _text(fields.get("price")).lower())
    if not found or f"per_{found[1]}" in fields:
        return item
    return {f"per_{found[1]}": fields.pop("price")} | fields


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _wrong(place: str, name: str, text: str, wanted: str) -> InputError:
    return InputError(f"{place}: {name} is {text!r}. Write {wanted}.")


def _minute(place: str, name: str, text: str) -> int:
    minute = times.minute_in(text)
    # Such a number is what remains of 17:00 after another program has read the YAML.
    if minute is None or (text.isdecimal() and int(text) > 24):
        raise _wrong(place, name, text, times.A_TIME)
    return minute


def _date(place: str, name: str, text: str) -> int:
    try:
        return min((date.fromisoformat(text) - EPOCH).days, NO_END)
    except ValueError:
        hint = ". Times of day go in start and end" if ":" in text else ""
        raise _wrong(place, name, text, f"a date, such as 2025-04-01{hint}") from None


def _limit(lines: Lines, rows: list[Json], places: list[str], weekend: tuple[int, ...]) -> None:
    """Limit the lines to the times that their keys state."""
    for line, (row, place) in enumerate(zip(rows, places, strict=True)):
        if ("start" in row) != ("end" in row):
            raise InputError(f"{place} needs both start and end, or neither.")
        if "start" in row:
            lines.minutes[line] = [_minute(place, name, row[name]) for name in ("start", "end")]
        if (weekdays := times.weekdays_in(row.get("days", ""), weekend)) is None:
            raise _wrong(place, "days", row["days"], times.SOME_DAYS)
        lines.weekdays[line] = weekdays
        has_no_year = all(times.year_day_in(row.get(name, "")) is not None for name in ("from", "to"))
        if has_no_year and "season" not in row:
            row["season"] = f"{row.pop('from')} to {row.pop('to')}"
        for side, name in enumerate(("from", "to")):
            if name in row:
                lines.valid[line, side] = _date(place, name, row[name])
        if lines.valid[line, 0] > lines.valid[line, 1]:
            raise _wrong(place, "to", row["to"], "a date that is not before from")
    for name in ("months", "season"):
        for line, mask in enumerate(times.seasons_in([row.get(name, "") for row in rows])):
            if mask is None:
                raise _wrong(places[line], name, rows[line][name], times.A_SEASON)
            lines.year_days[line] &= mask


@dataclass
class _Parts:
    """Reads the parts of one tariff, and puts a checked copy of each into `document`."""

    key: str
    name: str
    folder: Path  # of the tariff file, in which the paths of its tables start
    reader: PriceReader
    currency: str
    document: Json

    def _agree(self, currency: str, place: str) -> None:
        if not may_be_same(self.currency, currency):
            raise InputError(f"{place} is in {currency}, and the tariff is in {self.currency}. Convert it.")
        self.currency = self.currency or currency

    def _doubt(self, amount: float, per: str, place: str) -> None:
        """Warn if a bare number seems to be in the currency's small unit."""
        if self.currency in HARD_CURRENCIES and amount > MAX_USUAL.get(per, math.inf):
            text = (
                f"{place}: {amount:g} is taken as {self.currency} per {per}, which is unusually high. If it "
                f"is in pence or cents, divide it by 100. Otherwise state its unit, {self.currency}/{per}."
            )
            self.reader.notices.append(notice("price_unusual", text, self.name))

    def _amount(self, place: str, name: str, text: str, per: str) -> float:
        """Read a number with or without its unit, such as 0.24 or 24 p/kWh."""
        found = _AMOUNT.fullmatch(text)
        if not found or not math.isfinite(amount := float(found[2])):
            raise _wrong(place, name, text, "a number with a decimal point, such as 0.24")
        unit = re.sub(r" *(/|\bper\b) *", "/", found[1] + (found[3] or ""))
        if name == "above_kwh":
            if unit.lower() not in ("", "kwh") or amount < 0:
                raise _wrong(place, name, text, "a number of kWh that is not negative")
            return amount
        if not unit:
            self._doubt(amount, per, place)
            return amount
        coin, _, below = unit.partition("/")
        kwh = 1.0
        if below and per == "kWh":
            kwh = ("/" not in below and kwh_priced(f"EUR/{below}")) or math.nan
        elif below and not re.fullmatch(per, below, re.IGNORECASE):
            kwh = math.nan
        currency, factor = in_main_unit(f"{coin}/kWh")
        if coin.upper() == self.currency:
            currency = self.currency
        if math.isnan(kwh) or " " in coin or (not currency and factor == 1):
            raise _wrong(place, name, text, f"an amount of money per {per.partition('(')[0]}")
        self._agree(currency, place)
        return amount * factor / kwh

    def lines(self, part: str, value: object, amounts: tuple[str, ...]) -> tuple[Lines, list[Json]]:
        """Read a part's lines, and return them with their checked fields. A line's price is left at zero."""
        items = _listed(value)
        places = [f"{self.name}: {part} line {number + 1}" for number in range(len(items))]
        rows = []
        for item, place in zip(items, places, strict=True):
            if amounts == ("price",) and not isinstance(item, dict):
                item = {"price": item}
            row: Json = {name: _text(v) for name, v in _fields(item, amounts + LIMITS, place).items()}
            given = [name for name in amounts if name in row]
            if part == "standing" and (not given or "start" in row):
                raise InputError(f"{place} needs one of {', '.join(amounts)}, and takes no start or end.")
            if part != "standing" and len(given) != len(amounts):
                raise InputError(f"{place} needs {' and '.join(amounts)}.")
            for name in given:
                row[name] = self._amount(place, name, row[name], PER.get((part, name), "kWh"))
            rows.append(row)
        lines = Lines.always(f"{self.name}: {part} lines", np.zeros(len(rows)))
        _limit(lines, rows, places, self.reader.days_off.weekend)
        self.document[part] = rows
        return lines, rows

    def standing(self, value: object) -> tuple[Curves, Curves]:
        """Read the standing charge, as prices per day and per month."""
        items = [_keyed_by_period(item, "day|month|year") for item in _listed(value)]
        if not all(isinstance(item, dict) for item in items):
            raise InputError(
                f"{self.name}: standing needs its period. Write it as 0.50 GBP/day or per_day: 0.50."
            )
        lines, rows = self.lines("standing", items, ("per_day", "per_month", "per_year"))
        per_day = [row.get("per_day", 0) for row in rows]
        per_month = [row.get("per_month", 0) + row.get("per_year", 0) / 12 for row in rows]
        daily, monthly = (
            zero_elsewhere(replace(lines, price=np.array(prices, float)), self.reader.days_off)
            for prices in (per_day, per_month)
        )
        return daily, monthly

    def monthly(self, part: str, value: object, amounts: tuple[str, ...]) -> list[MonthlyCharge]:
        """Read the tiers or the demand charges. The last of `amounts` is the price."""
        lines, rows = self.lines(part, value, amounts)
        lines.price[:] = [row[amounts[-1]] for row in rows]
        above_kwh = np.array([row.get("above_kwh", 0) for row in rows], float)
        return monthly_charges(lines, above_kwh, self.reader.days_off)

    def demand(self, value: object) -> list[MonthlyCharge]:
        """Read the demand charges, whose prices are for a month or for each of its days."""
        items = [_keyed_by_period(item, "day") for item in _listed(value)]
        periods = {isinstance(item, dict) and "per_day" in item for item in items}
        if len(periods) > 1:
            raise InputError(f"{self.name}: demand has prices per day and per month. Use one of the two.")
        charges = self.monthly("demand", items, ("per_day",) if any(periods) else ("price",))
        return [charge._replace(is_daily=any(periods)) for charge in charges]

    def per_kwh(self, part: str, value: object, keys: TableKeys) -> Curves:
        """Read the prices of energy or of export, from lines or from a table."""
        # A decimal comma gets the message of a wrong number, and not that of a missing file.
        if isinstance(value, str) and not is_amount(value.replace(",", ".", 1), self.folder):
            value = {"table": value}
        if isinstance(value, dict) and _text(value.get("table")):
            return self._table(part, _fields(value, TABLE_KEYS, f"{self.name}: {part}"), keys)
        if any(isinstance(item, dict) and "table" in item for item in _listed(value)):
            raise InputError(
                f"{self.name}: {part} is either lines or one table. For a margin on a table's prices, write "
                f"{part}: {{table: spot.csv, plus: 0.15}}."
            )
        if keys.column or keys.unit or keys.timezone:
            raise InputError(
                f"{self.name} has no table of prices, so the keys under tables do not apply to it. Leave "
                "them out, and write any unit after its price, as in 24 p/kWh."
            )
        lines, rows = self.lines(part, value, ("price",))
        lines.price[:] = [row["price"] for row in rows]
        if part == "export":
            if lines.price.any() and (lines.price <= 0).all():
                text = "export has only negative prices, so customers pay to export. A credit is positive."
                self.reader.notices.append(notice("price_unusual", f"{self.name}: {text}", self.name))
            return zero_elsewhere(lines, self.reader.days_off)
        schedule = lines.schedule(has_no_gaps=True)
        if text := lines.never_used(schedule):
            self.reader.notices.append(notice("price_never_applies", text, self.name))
        return Curves.of(schedule, self.reader.days_off)

    def _table(self, part: str, fields: Json, keys: TableKeys) -> Curves:
        place = f"{self.name}: {part}"
        stated = {
            name: _text(fields[name]) for name in ("column", "unit", "stamp", "timezone") if name in fields
        }
        keys = keys._replace(**stated)  # type: ignore[arg-type]
        if "column" in stated:
            keys = keys._replace(known=None)
        if keys.stamp is not None:
            check_choice(f"{place}: stamp", keys.stamp, ("start", "end"))
        check_clock(f"{place}: timezone", keys.timezone)
        path = self.folder / Path(_text(fields.get("table"))).expanduser()
        curves = self.reader.curves(str(path), self.key, "price", keys)
        currency, factor = in_main_unit(curves.unit)
        factor *= (scale := self._amount(place, "times", _text(fields.get("times", 1)), "table"))
        self._agree(currency, str(path))
        if not kwh_priced(curves.unit) or (not currency and factor == scale):
            taken = currency or self.currency or "currency units"
            self.reader.notes.append(f"The prices in {path.name} are taken as {taken} per kWh.")
            median = float(np.nanmedian(curves.values)) * factor
            if kwh_priced(curves.unit):
                self._doubt(median, "kWh", f"The median of {path.name}")
            elif median > MAX_USUAL["kWh"]:
                unit_key = re.sub("(price|column)$", "unit", keys.column_key)
                text = (
                    f"The median of {path.name} is taken as {median:g} {taken} per kWh. If its prices are "
                    "per MWh, or in pence or cents, the bills are far too high. State their unit, as in "
                    f"{unit_key}=EUR/MWh."
                )
                self.reader.notices.append(notice("price_unusual", text, self.name))
        plus = self._amount(place, "plus", _text(fields.get("plus", 0)), "kWh")
        used = {name: getattr(keys, name) for name in ("column", "unit", "stamp", "timezone")}
        self.document[part] = {
            "table": str(path.absolute()),
            **{n: v for n, v in used.items() if v},
            "times": scale,
            **({"plus": plus} if plus else {}),
        }
        return replace(curves, values=curves.values * factor + plus)


def read_tariff(
    source: Source, key: str, reader: PriceReader, keys: TableKeys, currency: str = ""
) -> RetailTariff:
    """Read the tariff that the setting `key` gives. `currency` is assumed if the tariff states none."""
    name = key
    folder = Path()
    given: object = source
    if isinstance(source, str) and is_tariff_file(source):
        name = source
        folder = Path(source).expanduser().parent
        given = _load(source, key)
    elif not isinstance(source, Mapping):
        given = {"energy": source}
        if not isinstance(source, str) and keys.unit:
            given = {"energy": f"{source} {keys.unit}"}
            keys = keys._replace(unit=None)
    fields = _fields(given, ("name", "description", "currency", "holidays", "weekend", *CHARGES), name)
    if not fields.keys() & CHARGES:
        raise InputError(f"{name} has no charge. Add one of {', '.join(CHARGES)}.")
    if "currency" in fields:
        stated = _text(fields["currency"])
        currency = {"£": "GBP", "€": "EUR"}.get(stated, stated.upper())
        if not re.fullmatch(r"[A-Z]{3}|\$", currency):
            raise _wrong(name, "currency", stated, "a code of three letters, such as GBP")
    holidays = _text(fields.get("holidays")) or reader.holidays
    weekend = re.findall(r"\w+", _text(fields.get("weekend"))) or reader.weekend
    reader = replace(reader, holidays=holidays, weekend=weekend)
    keys = keys._replace(billed=tuple(fields))

    parts = _Parts(key, name, folder, reader, currency, {})
    tariff = RetailTariff()
    if "energy" in fields:
        tariff = replace(tariff, energy=parts.per_kwh("energy", fields["energy"], keys))
    if "standing" in fields:
        per_day, per_month = parts.standing(fields["standing"])
        tariff = replace(tariff, per_day=per_day, per_month=per_month)
    if "tiers" in fields:
        tariff = replace(tariff, tiers=parts.monthly("tiers", fields["tiers"], ("above_kwh", "extra")))
    if "demand" in fields:
        tariff = replace(tariff, demand=parts.demand(fields["demand"]))
    if "export" in fields:
        export_keys = TableKeys(column_key="export.column", stamp_key="export.stamp", is_export=True)
        tariff = replace(tariff, export=parts.per_kwh("export", fields["export"], export_keys))
    head = {"currency": parts.currency, "holidays": holidays, "weekend": weekend and list(weekend)}
    document = {name: value for name, value in head.items() if value} | parts.document
    return replace(tariff, currency=parts.currency, document=document)


def read_tariffs(
    sources: Mapping[str, tuple[Source, TableKeys]], reader: PriceReader
) -> dict[str, RetailTariff]:
    """Read a job's tariffs by their settings. One that states no currency takes that of another."""
    tariffs = {key: read_tariff(source, key, reader, keys) for key, (source, keys) in sources.items()}
    stated = {key: tariff.currency for key, tariff in tariffs.items() if tariff.currency}
    currency = max(stated.values(), key=len, default="")  # USD says more than $
    if not all(may_be_same(currency, other) for other in stated.values()):
        both = ", and ".join(f"{key}= is in {name}" for key, name in stated.items())
        raise InputError(f"{both}. Convert one of them.")
    for key, (source, keys) in sources.items():
        if currency and key not in stated:
            reader.notes.append(f"{key}= states no currency, and is taken to be in {currency}.")
            # Its amounts can now be checked. The notes of the first reading stand.
            tariffs[key] = read_tariff(source, key, replace(reader, notes=[]), keys, currency)
    return tariffs


def scaled(document: Json, factor: float) -> Json:
    """Return a tariff's document with the energy prices and the tiers multiplied by a factor."""
    document = dict(document)
    for part, name in (("energy", "price"), ("tiers", "extra")):
        value = document.get(part)
        if isinstance(value, dict):
            document[part] = value | {key: value[key] * factor for key in ("times", "plus") if key in value}
        elif value:
            document[part] = [row | {name: row[name] * factor} for row in value]
    return document


def write_tariff(path: Path, document: Json) -> None:
    """Write a tariff file that `read_tariff` reads."""
    text = yaml.safe_dump(document, default_flow_style=None, sort_keys=False, allow_unicode=True, width=200)
    path.write_text(text, encoding="utf-8")
