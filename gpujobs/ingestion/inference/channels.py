"""From the names and labels around a reading to its channel: its flow, its register and its unit."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpujobs.errors import InputError
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.file_group import Channel, FileGroup
from gpujobs.ingestion.inference.layout import Layout
from gpujobs.ingestion.inference.preamble import Preamble
from gpujobs.ingestion.inference.value_columns import named_flow
from gpujobs.ingestion.parsing.cells import is_blank
from gpujobs.ingestion.parsing.vocabulary import (
    flow_in,
    is_power,
    is_register_name,
    means,
    plain_words,
    unit_in,
)
from gpujobs.ingestion.settings import UNITS

ASSUMED_UNIT = "Values are taken as kWh; read.unit says otherwise."


def written_unit(unit: str) -> str:
    """Write one of UNITS as it is printed."""
    return unit.replace("w", "W").replace("m", "M")


@dataclass
class Labeller:
    table: Table
    layout: Layout
    kind: FileGroup
    preamble: Preamble
    in_block: bool

    def _unit(self, column: int, unit_label: str, labels: Sequence[str]) -> str | None:
        """Return the one unit that the file states, and else the one that earlier files stated."""
        name = self.table.header[column]
        settings = self.kind.settings
        above = (
            {plain_words(cell) for cell in self.preamble.above(column)} & UNITS.keys()
            if not self.layout.slots
            else set()
        )
        in_cells = {
            "its unit column": unit_in(unit_label),
            "its labels": unit_in(*(label for label in labels if len(label) > 1)),
        }
        stated = {where: unit for where, unit in (in_cells | {"its header": unit_in(name)}).items() if unit}
        if not set(stated.values()) & (above or self.preamble.units) and not any(in_cells.values()):
            for unit in sorted(above or self.preamble.units):
                stated["the lines above" + (" too" if "the lines above" in stated else "")] = unit
        found = next(iter(stated.values()), None)
        if "unit" in self.kind.inherited and found not in (
            None,
            settings.unit,
            *self.kind.earlier.get("units", ()),
        ):
            stated = {"this file": str(found), "the store's earlier files": str(settings.unit)}
        elif settings.unit:
            self.kind.units.update(stated.values())
            return settings.unit
        if len(set(stated.values())) > 1:
            said = " and ".join(f"{written_unit(unit)} by {where}" for where, unit in stated.items())
            raise InputError(
                f"{self.table.source.name}: the readings are in {said}. Set read.unit to the right one."
            )
        self.kind.units.update(stated.values())
        earlier = self.kind.earlier.get("units", [])
        return found or (earlier[0] if len(earlier) == 1 else None)

    def _flow(self, column: int, register: str, flow_label: str, unit_label: str) -> str:
        settings = self.kind.settings
        name = "" if self.layout.slots or self.layout.column_a_meter else self.table.header[column]
        if given := next(
            filter(None, (named_flow(label, settings) for label in (flow_label, register, name))), None
        ):
            return given
        flows = [flow_in(unit_label), flow_in(flow_label), flow_in(register, True), flow_in(name)]
        if not self.layout.column_a_meter and not settings.value:
            flows.append(self.preamble.flow(column, self.in_block))
        if unit_label and not unit_in(unit_label) and not settings.unit and not is_blank(unit_label):
            flows.append("other")
        flow = next((f for f in ("reactive", "other", "net", "export") if f in flows), "import")
        return "other" if flow == "import" and settings.imports else flow

    def channel(self, column: int, register: str, flow_label: str, unit_label: str) -> Channel:
        """Say what the readings of a column are, in the rows that have these labels."""
        name = self.table.header[column]
        flow = self._flow(column, register, flow_label, unit_label)
        if flow in ("reactive", "other"):
            return Channel(flow, "", "kwh")
        unit = self._unit(column, unit_label, (flow_label, register))
        if unit is None and (
            is_power(f"{name} {flow_label}") or any(map(is_power, self.preamble.above(column)))
        ):
            raise InputError(
                f"{self.table.source.name}: “{name}” is a power in no stated unit. Set read.unit=kW or "
                f"read.unit=W."
            )
        self.kind.notes[f"Values are in {written_unit(unit)}." if unit else ASSUMED_UNIT] = None
        # Labels such as "controlled load" and "general consumption" are separate registers of one flow.
        apart = (
            flow_in(flow_label)
            or named_flow(flow_label, self.kind.settings)
            or (is_register_name(flow_label) and not means(flow_label, "total"))
        )
        several = len(self.layout.values) > 1 and not self.layout.slots and not self.layout.column_a_meter
        parts = register, name if several else "", flow_label if apart else ""
        vouched = self.kind.settings.register or named_flow(register, self.kind.settings) or flow != "import"
        doubtful = column in self.layout.doubtful or bool(
            register and not vouched and not is_register_name(register)
        )
        return Channel(flow, " ".join(filter(None, parts)), unit or "kwh", doubtful)
