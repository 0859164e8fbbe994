"""From the keys that name temperatures and responses to their tables."""

from pathlib import Path

import pandas as pd

from gpujobs.customers.attributes import BLANK, read_attributes
from gpujobs.errors import InputError, check_choice
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.temperatures import UNITS, read_stations, read_temperatures
from gpujobs.options import option, settings
from gpujobs.planning.weather import ATTRIBUTES, Climate, response_attributes
from gpujobs.storage.lookup import ByMeter


@settings
class TemperatureTable:
    temperature_column: str | None = option(None, "the column of temperatures, where it is not plain")
    temperature_unit: str | None = option(
        None, "C, F, K, or 0.1C or 0.1F for tenths; null is what the table says, or its values suggest"
    )


def climate_of(name: str, stations: str | None, table: TemperatureTable, read: ReadSettings) -> Climate:
    """Read the temperatures, and which station each meter has."""
    unit = table.temperature_unit and table.temperature_unit.upper().replace("°", "").replace(" ", "")
    check_choice("temperature_unit", unit or "C", UNITS)
    of_meter = read_stations(stations, read) if stations else None
    temperatures = read_temperatures(
        name, read, table.temperature_column, unit, () if of_meter is None else set(of_meter)
    )
    if of_meter is None:
        return Climate(temperatures, None)
    positions = pd.Index(temperatures.stations).get_indexer(of_meter)
    if (positions < 0).any():
        raise InputError(
            f"stations={stations} names {of_meter[positions < 0].iloc[0]!r}, which "
            f"temperature={name} lacks. Add it, or correct the name."
        )
    return Climate(temperatures, ByMeter.of(of_meter.index, positions))


def attributes_of(
    customers: str | None,
    response: str | None,
    names: list[str] | None,
    read: ReadSettings,
    warnings: list[str] | None = None,
) -> pd.DataFrame:
    """Read the named attributes, or all, from a table of customers and from a run of `weather`.

    Either may be None. What the table gives cause to warn of is added to `warnings`.
    """
    if customers and not response and (Path(customers).expanduser() / "response.parquet").exists():
        response = customers
        customers = None
    frames = [response_attributes(response)] if response else []
    table_names = names and [name for name in names if not response or name not in ATTRIBUTES]
    if customers:
        table = read_side_table(customers, "customers", read)
        frames.append(read_attributes(table, table_names))
        if warnings is not None:
            warnings.extend(table.warnings)
    elif table_names:
        raise InputError(
            f"{', '.join(table_names)} must come from a table of attributes. Give it as customers=."
        )
    if len(frames) > 1:  # a column of the user's own wins over one of the same name
        frames[0] = frames[0].drop(columns=frames[1].columns, errors="ignore")
    frame = pd.concat(frames, axis=1) if len(frames) > 1 else frames[0]
    frame = frame.fillna({name: BLANK for name, column in frame.items() if column.dtype.kind != "f"})
    return frame if names is None else frame[names]
