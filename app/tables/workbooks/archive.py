"""Opens a zip archive within the size limits, and streams the XML in it."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from xml.parsers import expat

from app.errors import TooLargeError
from app.settings import MEBIBYTE, limits
from engines.errors import InputError, TurboquoteError
from engines.interrupts import TaskDropped, checkpoint, claim_memory, giving_way

ZIP_SIGNATURE = b"PK\x03\x04"
# Real sheets pack about ten to one.
HIGHEST_PACKING = 100
PIECE_BYTES = 16 << 10
"""So much XML takes a millisecond or two to scan, after which other work may run."""
COPIES_UNPACKED = 3
"""Reading a workbook holds its parts repacked, a sheet's XML, and calamine's cells."""
UNPACKED_PER_FILE_BYTE = 4
DAMAGED = "This workbook is damaged or cut short. Open it in a spreadsheet and save it again as xlsx."

Attributes = dict[str, str]


@contextmanager
def refusing_damage(message: str = DAMAGED) -> Iterator[None]:
    """Refuses the file on any failure. A damaged one makes its readers raise nearly anything, even a Rust panic."""
    try:
        yield
    except (TurboquoteError, TaskDropped, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException:
        raise InputError("body", message) from None


def max_unpacked_bytes() -> int:
    return UNPACKED_PER_FILE_BYTE * limits().max_file_bytes


def open_archive(data: bytes) -> zipfile.ZipFile:
    """Opens a zip archive, and refuses one that would unpack to too many bytes."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    entries = archive.infolist()
    unpacked = sum(entry.file_size for entry in entries)
    limit = min(max_unpacked_bytes(), max(HIGHEST_PACKING * len(data), 4 * MEBIBYTE))
    if unpacked > limit:
        message = f"This workbook unpacks to {unpacked:,} bytes, over the {limit:,} allowed. Save it as CSV."
        raise TooLargeError("body", message)
    claim_memory(COPIES_UNPACKED * unpacked)
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise zipfile.BadZipFile
    # calamine ignores the case of names, and has to read the very parts that were measured.
    if len({entry.filename.lower().replace("\\", "/") for entry in entries}) < len(entries):
        raise zipfile.BadZipFile
    return archive


def repacked(archive: zipfile.ZipFile) -> io.BytesIO:
    """Returns the archive without compression. zipfile holds an entry to its declared size, and calamine does not."""
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as copy:
        for name in giving_way(archive.namelist(), every=1):
            if name == "mimetype" or name.lower().endswith((".xml", ".rels")):
                copy.writestr(name, archive.read(name))
    output.seek(0)
    return output


class _LocalNames(dict[str, str]):
    def __missing__(self, name: str) -> str:
        self[name] = name.rpartition(":")[2]
        return self[name]


class XmlScan:
    """One pass over a part. Elements go by their names without a prefix, so strict OOXML reads like any other."""

    def __init__(self) -> None:
        self.local_names = _LocalNames()
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = _refuse_doctype

    def send_text_to(self, receiver: Callable[[str], object] | None) -> None:
        self._parser.CharacterDataHandler = receiver

    def send_ends_to(self, receiver: Callable[[str], object] | None) -> None:
        self._parser.EndElementHandler = receiver

    def run(self, archive: zipfile.ZipFile, part: str, on_element: Callable[[str, Attributes], object]) -> None:
        self._parser.StartElementHandler = on_element
        text, start = archive.read(part), 0
        while start < len(text):
            checkpoint()
            # A piece ends just inside a tag, so no text is cut. expat parses an unfinished token again with each piece,
            # so a piece is at least as long as that.
            unfinished = start - max(self._parser.CurrentByteIndex, 0)
            end = text.find(b"<", start + max(PIECE_BYTES, unfinished)) + 1 or len(text)
            self._parser.Parse(text[start:end], False)
            start = end
        self._parser.Parse(b"", True)


def elements(archive: zipfile.ZipFile, part: str) -> list[tuple[str, Attributes]]:
    """Returns the elements of a small part in order, with no prefix on any name."""
    scan, found = XmlScan(), []
    local = scan.local_names
    scan.run(archive, part, lambda name, given: found.append((local[name], {local[key]: given[key] for key in given})))
    return found


def _refuse_doctype(*_: object) -> None:
    """No spreadsheet writes one, and its entities can expand without bound."""
    raise expat.ExpatError
