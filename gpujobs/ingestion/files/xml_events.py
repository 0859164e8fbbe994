"""XML element by element, within limits. Entities are never expanded: a file that declares any is refused."""

from collections.abc import Callable
from xml.parsers import expat

from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source

MAX_BYTES = 2 << 30
MAX_DEPTH = 40


def walk_xml(
    source: Source,
    format_name: str,
    start: Callable[[list[str], dict[str, str]], None],
    end: Callable[[list[str], str], None] | None = None,
) -> None:
    """Call `start` with each element's path and attributes, and `end` with its path and text."""
    path = list[str]()
    text = list[str]()

    def opened(tag: str, attributes: dict[str, str]) -> None:
        path.append(tag.rpartition(":")[2])
        text.clear()
        if len(path) > MAX_DEPTH:
            raise ValueError(f"it nests deeper than {MAX_DEPTH} levels")
        start(path, attributes)

    def closed(tag: str) -> None:
        if end:
            end(path, "".join(text).strip())
        path.pop()

    def declared(*_: object) -> None:
        raise ValueError("it declares entities, which such files never do")

    parser = expat.ParserCreate()
    parser.StartElementHandler = opened
    parser.EndElementHandler = closed
    parser.CharacterDataHandler = text.append
    parser.EntityDeclHandler = declared
    try:
        if source.path.stat().st_size > MAX_BYTES:
            raise ValueError("it is larger than 2 GiB")
        with source.path.open("rb") as stream:
            parser.ParseFile(stream)
    except (expat.ExpatError, ValueError, OverflowError, LookupError) as error:
        raise InputError(
            f"{source.name}, line {parser.CurrentLineNumber}: cannot read this as {format_name}: "
            f"{error}. Download it again."
        ) from error
