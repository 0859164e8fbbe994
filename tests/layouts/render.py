"""Synthetic readings, rendered into a random layout together with the keys that read it rightly."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

ZONES = ("Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney", "Asia/Tokyo")
NAMES = {
    "numbered": [f"M{i}" for i in range(1, 13)],
    "long": [f"00{1200012345 + 37 * i}" for i in range(12)],
    "awkward": [
        "M3",
        "London",
        "Water Works",
        "Temple Road",
        "Flat No 2",
        "charger_1",
        "Hustand",
        "Reading",
        "Solar Street",
        "Block W",
        "Total Fitness",
        "Gas Lane",
    ],
    "foreign": [
        "Pékség",
        "Iskola",
        "Óvoda",
        "北店",
        "Склад",
        "Pekara",
        "Mylly",
        "Kaubamaja",
        "Σχολείο",
        "Šola",
        "Kirkko",
        "Uimla",
    ],
}
# Each role's names: first in words that the reader knows, then in words that it does not.
WORDS = {
    "meter": (["meter_id", "MPAN", "Zählpunkt", "CUPS"], ["mérő", "arvesti", "счётчик", "PUPRN"]),
    "time": (["timestamp", "Zeit", "fecha"], ["időpont", "aeg", "日時", "время"]),
    "use": (["consumption", "Verbrauch", "import", "value"], ["fogyasztás", "tarbimine", "使用量", "расход"]),
    "temperature": (["temperature", "Temperatur (°C)", "air temp"], ["hőfok", "ilm", "気温"]),
    "rating": (["rated_kW", "contracted power", "capacity"], ["peakaitse", "lekötés (kW)", "契約"]),
    "generation": (["export", "Einspeisung", "PV"], ["termelés", "tootmine", "発電量"]),
    "counter": (["meter reading", "Zählerstand"], ["állás", "näit", "指示値"]),
    "total": (["total", "Summe"], ["összesen", "kokku", "合計"]),
    "part": (["lights", "sockets", "lifts"], ["világítás", "pistikud", "昇降機"]),
    "price": (["price", "ct/kWh"], ["egységár (Ft/kWh)", "hind €/MWh"]),
    "reactive": (["reactive (kvarh)", "Blindarbeit"], ["meddő (kvarh)", "無効 kvarh"]),
}
DECOYS = ("temperature", "rating", "generation", "counter", "total", "price", "reactive")
UNUSUAL = ("unknown", "none", "nowhere", "anywhere", "utc", "bare utc", "awkward", "foreign")
SLOTS = (
    lambda m, step: f"{m // 60:02}:{m % 60:02}",
    lambda m, step: f"[{(m + step) // 60}:{(m + step) % 60:02}]",
    lambda m, step: f"{m // 60:02}:{m % 60:02}-{(m + step) // 60 % 24:02}:{(m + step) % 60:02}",
    lambda m, step: f"{m / 60:g}",
    lambda m, step: f"t+{m + step} min",
    lambda m, step: f"T{m // 60:02}{m % 60:02}",
    lambda m, step: f"{m // 60:02}.{m % 60:02} óra",
    lambda m, step: f"{m / 1440:.5f}",
    lambda m, step: f"P{m // step + 1:02}",
    lambda m, step: f"第{m // step + 1}コマ",
    lambda m, step: f"{(m // 60 - 1) % 12 + 1}:{m % 60:02} {'AM' if m < 720 else 'PM'}",
)


@dataclass
class Case:
    rng: np.random.Generator
    plain: bool  # without decoys or any trait in UNUSUAL
    truth: pd.DataFrame = None  # kWh by local start and meter
    table: pd.DataFrame = None
    above: str = ""
    given: dict = field(default_factory=dict)  # keys for what no file could show
    keys: dict = field(default_factory=dict)  # the true value of every key
    traits: dict = field(default_factory=dict)

    def pick(self, trait, *choices):
        choices = [choice for choice in choices if choice not in UNUSUAL] if self.plain else choices
        self.traits[trait] = choice = choices[self.rng.integers(len(choices))]
        return choice

    def word(self, role):
        names = WORDS[role][self.traits["words"] != "known"]
        return names[self.rng.integers(len(names))]

    @property
    def is_ordinary(self):
        """Whether the file states all that there is to know, and has nothing else in it."""
        traits = self.traits
        plain = traits["words"] == "known" and not traits["decoys"] and traits["unit in"] != "nowhere"
        named = traits["shape"] != "wide" or traits["names"] in ("numbered", "long")
        placed = traits["clock"] == "local" or (
            traits["clock"] == "offsets" and traits["zone"] != "Europe/London"
        )
        return plain and named and traits["cut"] == "local days" and placed


def _use(rng, hours, minutes):
    """A home's or a workplace's kWh."""
    peak = rng.choice([8, 13, 19])
    shape = 0.3 + rng.uniform(0.5, 3) * np.exp(-0.5 * ((hours - peak) / rng.uniform(1.5, 4)) ** 2)
    noise = rng.gamma(spread := rng.choice([3, 30]), 1 / spread, len(hours))
    return (shape * noise * rng.choice([0.4, 1, 1, 25]) * minutes / 60).round(3) + 0.004


def _decoy(case, kind, values, hours):
    """A column that is no use of a meter. `values` are a meter's readings as they are written."""
    rng = case.rng
    sun = np.maximum(0, 1 - ((hours - 12.5) / rng.uniform(4, 7)) ** 2)
    air = rng.uniform(-5, 25) + 5 * np.sin((hours - 9) * np.pi / 12) + rng.normal(0, 0.5, len(hours))
    return {
        "temperature": air.round(1),
        "rating": np.full(len(hours), rng.choice([17.3, 25, 90])),
        "generation": (sun * rng.uniform(0.3, 1, len(hours)) * 3 * values.mean()).round(3),
        "counter": (5000 + values.cumsum()).round(6),
        "price": rng.uniform(5, 30, len(hours)).round(2),
        "reactive": (values * rng.uniform(0.1, 0.5, len(hours))).round(3),
    }[kind]


def _stamps(case, starts, minutes):
    zone = case.keys["timezone"] = str(starts.tz)
    times = starts + pd.Timedelta(minutes=minutes * (case.pick("stamp", "start", "end") == "end"))
    case.keys["stamp"] = case.traits["stamp"]
    clock = case.traits["clock"]
    if clock == "offsets":
        return times.strftime("%Y-%m-%dT%H:%M:%S%z")
    if clock == "local":
        form = case.pick(
            "form", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%A %d %b %Y %H:%M"
        )
        case.keys["date_order"] = "mdy" if form.startswith("%m") else "dmy"
        return times.strftime(form)
    case.given |= {"timezone": zone} if case.rng.random() < 0.8 or clock == "bare utc" else {}
    case.given |= {"utc": True} if clock == "bare utc" else {}
    return times.tz_convert("UTC").strftime("%Y-%m-%d %H:%M" if clock == "bare utc" else "%Y-%m-%dT%H:%MZ")


def _long(case, values, stamps, hours, suffix):
    use = case.word("use") + suffix
    meter = case.word("meter")
    names = {
        kind: case.word(kind) + suffix * (kind in ("generation", "counter")) for kind in case.traits["decoys"]
    }
    parts = []
    for name, own in values.items():
        columns = {use: own.to_numpy()}
        for kind, header in names.items():
            if kind == "total":  # the meter's use is the total, beside its parts
                first = (own * case.rng.uniform(0.2, 0.8, len(own))).round(3).to_numpy()
                lights, sockets = WORDS["part"][case.traits["words"] != "known"][:2]
                columns |= {lights + suffix: first, sockets + suffix: (own.to_numpy() - first).round(3)}
            else:
                columns[header] = _decoy(case, kind, own.to_numpy(), hours)
        parts.append(pd.DataFrame({meter: name, case.keys["timestamp"]: stamps, **columns}))
    table = pd.concat(parts, ignore_index=True)
    table = table[[*table.columns[:2], *case.rng.permutation(table.columns[2:])]]
    if case.pick("order", "by meter", "by meter", "by time") == "by time":
        table = table.iloc[np.argsort(np.tile(np.arange(len(stamps)), len(parts)), kind="stable")]
    case.keys |= {"value": use, "meter": meter if len(parts) > 1 else "none"}
    case.keys |= {"exports": names["generation"]} if "generation" in names else {}
    return table if len(parts) > 1 else table.drop(columns=meter)


def _wide(case, values, stamps, hours, suffix):
    table = values.add_suffix(suffix).reset_index(drop=True)
    case.keys["value"] = "+".join(table.columns)
    for kind in case.traits["decoys"]:
        first = values.iloc[:, 0].to_numpy()
        cells = (
            values.sum(axis=1).round(3).to_numpy() if kind == "total" else _decoy(case, kind, first, hours)
        )
        name = case.word(kind) + suffix * (kind in ("generation", "counter", "total"))
        table.insert(int(case.rng.integers(table.shape[1] + 1)), name, cells)
    table.insert(0, case.keys["timestamp"], stamps)
    return table


def _days(case, values, minutes, suffix):
    label = SLOTS[case.pick("slots", *range(len(SLOTS)))]
    slots = [label(m, minutes) for m in range(0, 1440, minutes)]
    dates = values.index[:: len(slots)].strftime("%Y-%m-%d")
    hours = np.tile(np.arange(0, 24, minutes / 60), len(dates))
    second = [kind for kind in case.traits["decoys"] if kind in ("generation", "reactive", "temperature")][:1]
    use = case.word("use") + suffix if second else suffix.strip()
    names = [f"{use} {slot}".strip() for slot in slots]
    other = case.word(second[0]) + suffix * (second == ["generation"]) if second else ""
    meter = case.word("meter")
    parts = []
    for name, own in values.items():
        days = pd.DataFrame(own.to_numpy().reshape(len(dates), -1), columns=names)
        series = [pd.DataFrame({meter: name, case.keys["timestamp"]: dates}), days]
        for kind in second:
            cells = _decoy(case, kind, own.to_numpy(), hours).reshape(len(dates), -1)
            series.append(pd.DataFrame(cells, columns=[f"{other} {slot}" for slot in slots]))
        if "total" in case.traits["decoys"]:
            series.append(days.sum(axis=1).round(3).rename(case.word("total")))
        parts.append(pd.concat(series, axis=1))
    case.keys |= {"value": f"{names[0]}..{names[-1]}", "meter": meter}
    return pd.concat(parts)


def _without_header(case):
    """Turn the names in the keys into the columns' numbers."""
    number = {name: str(place) for place, name in enumerate(case.table.columns, 1)}
    for key in ("meter", "timestamp", "value", "exports"):
        if key in case.keys and case.keys[key] != "none":
            ends = case.keys[key].split("..") if case.traits["shape"] == "days" else [case.keys[key]]
            case.keys[key] = "..".join(f"column {number[name]}" for name in ends)


def random_case(seed):
    case = Case(rng := np.random.default_rng(seed), plain=seed % 7 == 0)
    shape = case.keys["shape"] = case.pick("shape", "long", "long", "wide", "days")
    words = case.pick("words", "known", "known", "unknown", *["none"] * (shape != "wide"))
    minutes = case.pick("minutes", 15, 30, 60)
    count = case.pick("meters", *((2, 3, 5, 8, 12) if shape == "wide" else (1, 1, 2, 3, 7)))
    case.traits["decoys"] = rng.permutation(DECOYS)[
        : 0 if case.plain else rng.choice([0, 1, 1, 2, 3])
    ].tolist()

    # The readings, on the clock of a zone. None of these spans holds a clock change.
    clock = case.pick("clock", "local", *(("local", "offsets", "utc", "bare utc") if shape != "days" else ()))
    cut = case.pick(
        "cut",
        "local days",
        *(("local days", "utc days" if "utc" in clock else "anywhere") if shape != "days" else ()),
    )
    first = pd.Timestamp(case.pick("first", "2024-01-11", "2023-07-03", "2022-12-29"))
    first = first.tz_localize("UTC" if cut == "utc days" else case.pick("zone", *ZONES))
    starts = pd.date_range(first, periods=rng.integers(4, 9) * 1440 // minutes, freq=f"{minutes}min")
    starts = starts.tz_convert(case.traits.get("zone") or case.pick("zone", *ZONES))
    starts = starts[rng.integers(2, 20) : -rng.integers(2, 20)] if cut == "anywhere" else starts
    hours = (starts.hour + starts.minute / 60).to_numpy()
    names = rng.permutation(NAMES[case.pick("names", *NAMES)])[:count].tolist()
    names = ["export"] if count == 1 and shape == "long" else names  # the file's name
    case.truth = pd.DataFrame({name: _use(rng, hours, minutes) for name in names}, starts.tz_localize(None))

    # Their unit, and where it is stated.
    unit, scale = case.pick(
        "unit", ("kWh", 1), ("kWh", 1), ("Wh", 1000), ("kW", 60 / minutes), ("W", 60_000 / minutes)
    )
    place = case.pick("unit in", "above", "nowhere", *["header", "header"] * (words != "none"))
    case.above = case.pick("above", "Unit: {}\n\n", "Load curve [{}]\n", "Values in {}\n").format(unit) * (
        place == "above"
    )
    if unit[-1] == "W" and "counter" in case.traits["decoys"]:
        case.traits["decoys"].remove("counter")
    case.keys |= {"unit": unit, "timestamp": case.word("time"), "cumulative": False, "multiplier": "1"}
    values = (case.truth * scale).round(3)
    suffix = f" ({unit})" * (place == "header")
    if shape == "days":
        case.table = _days(case, values, minutes, suffix)
    else:
        render = _long if shape == "long" else _wide
        case.table = render(case, values, _stamps(case, starts, minutes), hours, suffix)
    if words == "none":
        _without_header(case)
    return case


def write(case, folder):
    """Save the case as a file, and return its path."""
    header = case.traits["words"] != "none"
    if (
        case.pick("file", "csv", "csv", "continental", *["parquet"] * (header and not case.above))
        == "parquet"
    ):
        case.table.to_parquet(path := folder / "export.parquet", index=False)
        return path
    sep, decimal = (";", ",") if case.traits["file"] == "continental" else (",", ".")
    case.keys["decimal"] = "comma" if decimal == "," else "point"
    text = case.above + case.table.to_csv(index=False, header=header, sep=sep, decimal=decimal)
    (path := folder / "export.csv").write_text(text, encoding="utf-8")
    return path
