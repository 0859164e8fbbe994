"""Text in any encoding becomes UTF-8 here, once per file."""

import codecs
import math
from pathlib import Path

CODE_PAGE = "cp1252"
# Given every encoding to choose from, the library turns "Müller" into "M³ller".
ENCODINGS = ["utf_8", CODE_PAGE, "utf_16", "utf_16_le", "utf_16_be"]
BLOCK_BYTES = 1 << 18


def _first_other_block(path: Path, max_bytes: float) -> bytes | None:
    """Return the first block that is not UTF-8, or that has the zeros of UTF-16."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as stream:
        while stream.tell() < max_bytes and (block := stream.read(BLOCK_BYTES)):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return block
            if b"\0" in block:
                return block
    return None


def encoding_of(path: Path, max_bytes: float = math.inf) -> str:
    """Detect a file's encoding. Its first accent may come late, and it may not fit in memory."""
    sample = _first_other_block(path, max_bytes)
    if sample is None:
        return "utf_8"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=ENCODINGS, threshold=1, preemptive_behaviour=False).best()
    return best.encoding if best else CODE_PAGE


def write_as_utf8(path: Path, encoding: str, target: Path, max_bytes: float) -> bool:
    """Copy a text file into UTF-8, and say whether that stopped short of its end."""
    with path.open(encoding=encoding, errors="replace", newline="") as stream, target.open("wb") as copy:
        while copy.tell() < max_bytes and (text := stream.read(BLOCK_BYTES)):
            copy.write(text.encode())
        return bool(stream.read(1))
