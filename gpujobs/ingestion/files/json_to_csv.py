"""JSON records and JSON Lines, as a table. What stands around a list of records becomes more columns."""

import csv
import json
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from gpujobs.ingestion.parsing.cells import is_number
from gpujobs.ingestion.parsing.dates import parse_clock, parse_stamp
from gpujobs.ingestion.parsing.encoding import NoReadings
from gpujobs.ingestion.parsing.quantities import unit_in
from gpujobs.ingestion.parsing.vocabulary import flow_in, means

MAX_DOCUMENT_BYTES = 1 << 30  # JSON Lines may be of any size
MAX_DEPTH = 20
MAX_FIELDS = 2000
Record = dict[str, str]
# Ids keep their digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


def is_json(start: bytes) -> bool:
    """Return whether a file starts as a JSON object or list does."""
    return bool(re.match(rb'(\xef\xbb\xbf)?\s*(\{\s*("|\})|\[\s*[\[{\]])', start))


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


def _parts(node: dict, prefix: str, depth: int) -> tuple[Record, list[tuple[str, list]]]:
    """Return an object's own fields, those of the objects in it among them, and its lists of records."""
    if depth > MAX_DEPTH:
        raise ValueError(f"it nests deeper than {MAX_DEPTH} levels")
    fields: Record = {}
    lists = []
    for name, value in node.items():
        if isinstance(value, dict):
            inner, more = _parts(value, f"{prefix}{name} ", depth + 1)
            fields |= (
                {key.removeprefix(f"{prefix}{name} "): text for key, text in inner.items()} if more else inner
            )
            lists += more
        elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value[:1]):
            lists.append((name, value))
        elif isinstance(value, list) and len(value) > 20 and name != "columns":  # a day's slots
            fields |= {f"period {i}": _text(item) for i, item in enumerate(value, 1)}
        elif not isinstance(value, list):
            fields[prefix + name] = _text(value)
    return fields, lists


def _records(node: object, outer: Record, depth: int, names: Sequence[str] = ()) -> Iterator[Record]:
    if depth > MAX_DEPTH:
        raise ValueError(f"it nests deeper than {MAX_DEPTH} levels")
    if isinstance(node, list) and not any(isinstance(item, dict | list) for item in node):
        names = names or ["timestamp", "value", *(f"field {i}" for i in range(3, len(node) + 1))]
        node = dict(zip(names, node, strict=False))
    if isinstance(node, list):
        for item in node:
            yield from _records(item, outer, depth + 1, names)
    elif isinstance(node, dict):
        fields, lists = _parts(node, "", depth)
        timed = any((stamp := parse_stamp(text, False)) and stamp.clock for text in fields.values())
        undated = timed and not any(_has_date(items[0], depth) for _, items in lists)
        if not lists or (
            undated
            and any(
                is_number(text) and (unit_in(name) or means(name, "value")) for name, text in fields.items()
            )
        ):
            yield outer | fields  # any lists only describe the reading
            return
        # The dates and totals of a whole answer would be taken for those of its readings.
        around = outer | {
            name: text for name, text in fields.items() if undated or not _sums_up(name, text, depth)
        }
        longest = max(len(items) for _, items in lists)
        lists = [(name, items) for name, items in lists if len(items) * 10 >= longest or flow_in(name)]
        columns = []
        if isinstance(node.get("columns"), list):
            columns = [_text(name) for name in node["columns"]]
        for name, items in lists:
            named = {}
            if len(lists) > 1 or flow_in(name):
                named = {"direction": name}
            yield from _records(items, around | named, depth + 1, columns)


def _has_date(node: object, depth: int) -> bool:
    if isinstance(node, dict | list) and depth < MAX_DEPTH:
        return any(
            _has_date(item, depth + 1) for item in (node.values() if isinstance(node, dict) else node[:9])
        )
    return isinstance(node, str) and (bool(parse_stamp(node, len(node) > 9)) or bool(parse_clock(node)))


def _sums_up(name: str, text: str, depth: int) -> bool:
    if stamp := parse_stamp(text, False):
        return not depth or stamp.clock is not None or means(name, "start", "end")
    return is_number(text) and not means(
        name, "meter", "supply_point", "customer", "serial", "register", "multiplier"
    )


def _documents(path: Path, cut: bool) -> Iterator[object]:
    is_large = path.stat().st_size > MAX_DOCUMENT_BYTES
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        if is_large and "\n" not in stream.read(1 << 24):
            raise ValueError("it is one document of more than 1 GiB")
        stream.seek(0)
        lines = (text for line in stream if (text := line.strip().lstrip("\ufeff")))
        try:
            first = _DECODER.decode(next(lines))
        except json.JSONDecodeError:  # one document, over many lines
            if is_large:
                raise ValueError("it is one document of more than 1 GiB") from None
            stream.seek(0)
            yield _DECODER.decode(stream.read())
            return
        yield first
        for number, line in enumerate(lines, 2):
            try:
                yield _DECODER.decode(line)
            except json.JSONDecodeError as error:
                if not cut:
                    raise ValueError(f"record {number:,}: {error.msg}") from error


def write_as_csv(path: Path, name: str, target: Path, max_bytes: float, cut: bool) -> bool:
    """Write a JSON file's records as CSV, and say whether that stopped short of their end."""
    columns: dict[str, None] = {}
    with tempfile.TemporaryFile(
        "w+", encoding="utf-8", errors="replace", newline="", dir=target.parent
    ) as body:
        writer = csv.writer(body)
        size = 0
        try:
            for record in (
                record for document in _documents(path, cut) for record in _records(document, {}, 0)
            ):
                columns |= dict.fromkeys(record)
                if len(columns) > MAX_FIELDS:
                    raise ValueError(f"its records have more than {MAX_FIELDS:,} fields")
                size += writer.writerow([record.get(column, "") for column in columns])
                if size > max_bytes:
                    break
        except (ValueError, RecursionError, csv.Error) as error:
            raise NoReadings(
                f"{name} cannot be read as JSON records: {error}. Export it again, as JSON Lines or CSV."
            ) from error
        body.seek(0)
        with target.open("w", encoding="utf-8", errors="replace", newline="") as stream:
            stream.write("sep=,\n")
            csv.writer(stream).writerow(columns)
            shutil.copyfileobj(body, stream)
    return cut or size > max_bytes
