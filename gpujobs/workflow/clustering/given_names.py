"""From the key `names` to a name for each segment's number."""

import re

from gpujobs.errors import InputError
from gpujobs.ingestion.settings import ReadSettings
from gpujobs.ingestion.side_tables.opening import read_side_table

Names = str | list[str] | dict[str, str]
MAX_NAME = 80  # characters


def _pairs(names: Names, read: ReadSettings) -> list[tuple[object, object]]:
    if isinstance(names, list):
        return list(enumerate(names))
    if isinstance(names, dict):
        return list(names.items())
    if not isinstance(names, str):
        raise InputError(f"names={names} is no list of names. Write names=[Homes,Shops].")
    table = read_side_table(names, "names", read)
    numbers = table.text(table.find("cluster") or "segment")
    return [pair for pair in zip(numbers, table.text("name"), strict=True) if all(pair)]


def names_by_number(names: Names | None, read: ReadSettings) -> dict[int, str]:
    """Read a list of names from segment 0 on, names by number, or a table of `cluster` and `name`."""
    found: dict[int, str] = {}
    for key, value in _pairs(names or [], read):
        if not re.fullmatch(r"-1|\d+", str(key)):
            raise InputError(f"names= has {key!r} in place of a segment's number. Write names.0=Homes.")
        number = int(str(key))
        name = " ".join(str(value).split())
        if not isinstance(value, str | int) or not 0 < len(name) <= MAX_NAME:
            raise InputError(f"names= must give segment {number} a text of 1 to {MAX_NAME} characters.")
        if found.setdefault(number, name) != name:
            raise InputError(f"names= gives segment {number} two names. Keep one.")
        if list(found.values()).count(name) > 1:
            raise InputError(f"names= gives two segments the name “{name}”. Give each its own.")
    return found
