"""From the keys that name temperatures, responses and equipment to their tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpujobs.customers.attributes import BLANK, read_attributes
from gpujobs.detection.equipment import CANNOT_TELL, KINDS, NO, YES
from gpujobs.errors import InputError, check_choice
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.opening import read_side_table
from gpujobs.ingestion.side_tables.temperatures import UNITS, read_stations, read_temperatures
from gpujobs.notices import Notice
from gpujobs.options import option, settings
from gpujobs.planning.weather import ATTRIBUTES, Climate, response_attributes
from gpujobs.storage.lookup import ByMeter
from gpujobs.storage.output import read_record
from gpujobs.workflow.context import table_in
from gpujobs.workflow.settings import UsingModel


@settings
class TemperatureTable:
    temperature_column: str | None = option(None, "the column of temperatures, if it cannot be detected")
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


def _is_of_detect(table: str) -> bool:
    return (read_record(Path(table).parent) or {}).get("job") == "detect"


def attributes_of(
    customers: str | None,
    runs: UsingModel,
    response: str | None,
    names: list[str] | None,
    notices: list[Notice],
) -> pd.DataFrame:
    """Read the named attributes, or all, from a table of customers and from runs of `weather` and `detect`.

    The table's warnings are added to `notices`.
    """
    equipment = runs.equipment
    held = ""
    if customers:
        held = Path(table_in("customers", customers or "")).name
    if held == "response.parquet" and not response:
        response = customers
        customers = None
    elif (
        held == "equipment.parquet" and not equipment and _is_of_detect(table_in("customers", str(customers)))
    ):
        equipment = customers
        customers = None
    frames = [response_attributes(response)] if response else []
    elsewhere = [*(ATTRIBUTES if response else ()), *(KINDS if equipment else ())]
    table_names = names and [name for name in names if name not in elsewhere]
    if customers:
        table = read_side_table(customers, "customers", runs.for_tables)
        frames.append(read_attributes(table, table_names))
        notices.extend(table.notices)
    elif table_names:
        raise InputError(
            f"{', '.join(table_names)} must come from a table of attributes. Give it as customers=."
        )
    if len(frames) > 1:  # a column of the user's own wins over one of the same name
        frames[0] = frames[0].drop(columns=frames[1].columns, errors="ignore")
    frame = with_equipment(pd.concat(frames, axis=1) if frames else None, equipment)
    frame = frame.fillna({name: BLANK for name, column in frame.items() if column.dtype.kind != "f"})
    return frame if names is None else frame[names]


def with_equipment(attributes: pd.DataFrame | None, run: str | None) -> pd.DataFrame:
    """Add the verdicts of a run of `detect` to some attributes. The user's own values win."""
    if run is None:
        if attributes is not None:
            return attributes
        return pd.DataFrame()
    try:
        found = pd.read_parquet(table_in("equipment", run), columns=["meter_id", *KINDS]).set_index(
            "meter_id"
        )
    except (OSError, ValueError):
        raise InputError(f"{run} holds no equipment.parquet. Give the output folder of detect.") from None
    found = found.astype(object).replace(CANNOT_TELL, BLANK)
    if attributes is None:
        return found
    frame = attributes.reindex(attributes.index.union(found.index, sort=False))
    for kind in KINDS:
        own = frame.get(kind, pd.Series(np.nan, frame.index))
        if own.dtype.kind == "f":
            own = own.gt(0).map({True: YES, False: NO}).where(own.notna())
        own = own.astype(object).replace(BLANK, np.nan).map(str.casefold, na_action="ignore")
        frame[kind] = own.replace({"true": YES, "false": NO}).astype(object).fillna(found[kind])
    return frame.fillna({name: BLANK for name, column in frame.items() if column.dtype.kind != "f"})
