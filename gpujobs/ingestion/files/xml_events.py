"""XML element by element, within limits. Entities are never expanded: a file that declares any is refused."""

from collections.abc import Callable
from xml.sax import ContentHandler, InputSource, SAXException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import EntitiesForbidden, sax

from gpujobs.errors import InputError
from gpujobs.ingestion.files.unpack import Source

MAX_BYTES = 2 << 30
MAX_DEPTH = 40

Start = Callable[[list[str], dict[str, str]], None]
End = Callable[[list[str], str], None]


class _Walker(ContentHandler):
    def __init__(self, start: Start, end: End | None) -> None:
        self.start = start
        self.end = end
        self.path = list[str]()
        self.text = list[str]()

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self.path.append(name.rpartition(":")[2])
        self.text.clear()
        if len(self.path) > MAX_DEPTH:
            raise ValueError(f"it nests deeper than {MAX_DEPTH} levels")
        self.start(self.path, dict(attrs.items()))

    def characters(self, content: str) -> None:
        self.text.append(content)

    def endElement(self, name: str) -> None:
        if self.end:
            self.end(self.path, "".join(self.text).strip())
        self.path.pop()


def walk_xml(source: Source, format_name: str, start: Start, end: End | None = None) -> None:
    """Call `start` with each element's path and attributes, and `end` with its path and text."""
    if source.path.stat().st_size > MAX_BYTES:
        raise InputError(f"{source.name} is XML of more than 2 GiB. Export it in parts.")
    parser = sax.make_parser()
    parser.forbid_external = False  # a named DTD is then passed over, and never fetched
    parser.setContentHandler(_Walker(start, end))
    text = InputSource()
    text.setEncoding("utf-8")  # it was decoded, whatever it declares
    with source.path.open("rb") as stream:
        text.setByteStream(stream)
        try:
            parser.parse(text)
        except (SAXException, ValueError, OverflowError, LookupError) as error:
            cause = "it declares entities" if isinstance(error, EntitiesForbidden) else error.args[0]
            raise InputError(
                f"{source.name}, line {parser.getLineNumber()}: cannot read this as {format_name}: "
                f"{cause}. Download it again."
            ) from error
