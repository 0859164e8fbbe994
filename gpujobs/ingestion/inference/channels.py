"""From the names and labels around a reading to its channel: its flow, its register and its unit."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpujobs.errors import InputError
from gpujobs.ingestion.files.table import Table
from gpujobs.ingestion.inference.file_group import Channel, FileGroup
from gpujobs.ingestion.inference.layout import Layout
from gpujobs.ingestion.inference.preamble import Preamble
from gpujobs.ingestion.parsing.cells import is_blank
from gpujobs.ingestion.parsing.declared import column_name, named_flow
from gpujobs.ingestion.parsing.quantities import ELECTRIC, is_power, quantity_in, unit_in, written_unit
from gpujobs.ingestion.parsing.vocabulary import flow_in, is_register_name, means

ASSUMED_UNIT = (
    "No unit is stated, so values are taken as kWh. Confirm it with read.unit=kWh, or give the true unit."
)


@dataclass
class Labeller:
    table: Table
    layout: Layout
    kind: FileGroup
    preamble: Preamble
    in_block: bool

    def _check_understood(self, labels: Sequence[str], name: str) -> None:
        """Refuse a unit that is stated and is not a plain one of electric energy or power."""
        settings = self.kind.settings
        for label in labels:
            if (stated := quantity_in(label)) is None or settings.unit:
                continue
            weak = not stated.sure and (label != name or len(name) < 3)
            if stated.kind in ELECTRIC and stated.times != 1 and not settings.multiplier:
                remedy = f"read.unit={written_unit(stated.unit)} read.multiplier={stated.times:g}"
                raise InputError(
                    f"{self.table.source.name}: “{label}” is a scaled unit. If that is meant, set {remedy}."
                )
            if stated.kind not in ELECTRIC and not weak and (stated.kind == "unknown" or label == name):
                raise InputError(
                    f"{self.table.source.name}: the unit of “{label}” is not understood as electric energy. "
                    "Set read.unit, with read.multiplier for the factor that turns the values into that unit."
                )

    def _unit(self, column: int, name: str, unit_label: str, labels: Sequence[str]) -> str | None:
        """Return the unit by the keys, or else by this file, or else by earlier files."""
        settings = self.kind.settings
        places = {
            "its unit column": unit_in(unit_label),
            "its labels": unit_in(*(label for label in labels if len(label) > 1)),
            "its header": unit_in(name),
        }
        stated = {where: unit for where, unit in places.items() if unit}
        above = self.preamble.units_of(list(self.layout.names), column, bool(stated))
        self._check_understood([name, unit_label, *above], name)
        units_above = sorted({unit for text in above if (unit := unit_in(text))})
        if not set(stated.values()) & set(units_above) and stated.keys() <= {"its header"}:
            stated |= dict(zip(("the lines above", "another line above"), units_above, strict=False))
        found = next(iter(stated.values()), None)
        self.kind.units.update(stated.values())
        earlier = self.kind.earlier.get("units", [])
        if settings.unit and ("unit" not in self.kind.inherited or found in (None, settings.unit, *earlier)):
            if "unit" in self.kind.inherited and found not in (None, settings.unit):
                self.kind.warn(
                    "unit_from_store",
                    f"This file states {written_unit(str(found))}, and is read as "
                    f"{written_unit(settings.unit)} as the store's earlier files were. Confirm it with "
                    "read.unit, or give the right unit.",
                )
            return settings.unit
        if len(set(stated.values())) > 1:
            said = " and ".join(f"{written_unit(unit)} by {where}" for where, unit in stated.items())
            raise InputError(
                f"{self.table.source.name}: the readings are in {said}. Set read.unit to the right one."
            )
        if settings.unit and found:
            self.kind.warn(
                "earlier_unit_not_applied",
                f"This file states {written_unit(found)}, so the store's earlier "
                f"read.unit={written_unit(settings.unit)} is not applied.",
            )
        return found or (earlier[0] if len(earlier) == 1 else None)

    def _flow(self, column: int, name: str, register: str, flow_label: str, unit_label: str) -> str:
        settings = self.kind.settings
        for label in (flow_label, register, name, f"column {column + 1}"):
            if given := named_flow(label, settings):
                return given
        flows = [flow_in(unit_label), flow_in(flow_label), flow_in(register, True)]
        if not self.layout.column_a_meter:
            named = self.layout.flows.get(column) or flow_in(name)
            flows.append(None if named == "other" else named)  # the choice of columns has weighed that word
            flows.append(None if settings.value else self.preamble.flow(column, self.in_block))
        stated = quantity_in(unit_label)
        electric = stated is not None and stated.kind in (*ELECTRIC, "unknown")
        if not (electric or is_blank(unit_label) or settings.unit):
            flows.append("other")
            if not stated and not flow_in(unit_label):
                self.kind.warn(
                    "other_unit_left_out",
                    f"Readings in “{unit_label}” are left out. If that is electric energy, set read.unit.",
                )
        flow = next((f for f in ("reactive", "other", "net", "export") if f in flows), "import")
        if flow == "import" and settings.imports:
            return "other"
        return flow

    def _register(self, column: int, flow: str, name: str) -> str:
        """Name a series' register as the store's earlier files did, so that a correction replaces it."""
        known = self.kind.earlier.get("cumulative", {})
        alone = len(self.layout.names) == 1
        if self.layout.column_a_meter or (alone and flow in known):
            return ""
        name = name or column_name(self.table.header, column)
        if not alone or self.layout.has_parts or f"{flow} {name}" in known:
            return name
        return ""

    def _settled_unit(self, column: int, name: str, register: str, flow_label: str, unit_label: str) -> str:
        """Return the stated unit, or else kWh with a warning."""
        unit = self._unit(column, name, unit_label, (flow_label, register))
        if unit is None and any(map(is_power, [f"{name} {flow_label}", *self.preamble.above(column)])):
            raise InputError(
                f"{self.table.source.name}: “{name or 'the reading'}” is a power in no stated unit. Set "
                "read.unit=kW or read.unit=W."
            )
        is_profile_table = {"meter_id", "date", "00:00"} <= set(self.table.header[:9])  # which is in kWh
        if unit or is_profile_table:
            self.kind.notes[f"Values are in {written_unit(unit or 'kwh')}."] = None
        else:
            self.kind.warn("unit_assumed", ASSUMED_UNIT)
        return unit or "kwh"

    def channel(self, column: int, name: str, register: str, flow_label: str, unit_label: str) -> Channel:
        """Say what the readings of a series are, in the rows that have these labels."""
        flow = self._flow(column, name, register, flow_label, unit_label)
        if flow in ("reactive", "other"):
            return Channel(flow, "", "kwh")
        if self.kind.settings.uses(flow):
            unit = self._settled_unit(column, name, register, flow_label, unit_label)
        else:
            unit = self.kind.settings.unit or unit_in(unit_label, name) or "kwh"
        # Labels such as "controlled load" and "general consumption" are separate registers of one flow.
        apart = (
            flow_in(flow_label)
            or named_flow(flow_label, self.kind.settings)
            or (is_register_name(flow_label) and not means(flow_label, "total"))
        )
        parts = register, self._register(column, flow, name), flow_label if apart else ""
        # Bare numbers may be codes for fuels, unless their column is named as one of registers.
        title = self.table.header[self.layout.labels["register"]] if register else ""
        declared = self.kind.settings.register and (
            not register.isdecimal() or means(title, "register", "tariff")
        )
        vouched = declared or named_flow(register, self.kind.settings) or flow != "import"
        doubtful = bool(register and not vouched and not is_register_name(register))
        return Channel(flow, " ".join(filter(None, parts)), unit, doubtful)
