"""The zip archive of XML parts that an .xlsx or .ods file is, read within limits."""

import io
import posixpath
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from xml.parsers import expat

from ..core.errors import InputError
from ..core.files import MOST_DEPTH
from .cells import LONGEST_TEXT, MOST_CELLS, require_size

MOST_UNPACKED_BYTES = 512 * 2**20
_MOST_PARTS = 10_000
_MOST_LISTED = 100_000
_CHUNK = 2**20

Attributes = dict[str, str]
Start = Callable[[str, Attributes], None]
End = Callable[[str, str], None]


@cache
def _unprefixed(name: str) -> str:
    return name.rpartition(":")[2]


class Package:
    def __init__(self, source: str, content: bytes) -> None:
        self.source = source
        if content.count(b"PK\1\2") > _MOST_PARTS:
            raise InputError(f"{source}: has more parts than the limit of {_MOST_PARTS:,}")
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        # zipfile stops at a part's stated size, so a false one gains nothing.
        if sum(part.file_size for part in self._archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(f"{source}: unpacks to more than the limit of {MOST_UNPACKED_BYTES // 2**20} MB")
        self.parts = {part.filename.replace("\\", "/").lower(): part for part in self._archive.infolist()}

    def _chunks(self, name: str) -> Iterator[bytes]:
        part = self.parts[name]
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("a compression that workbooks do not use")
        with self._archive.open(part) as file:
            yield from iter(lambda: file.read(_CHUNK), b"")

    def require_few_cells(self, names: Iterable[str], row: bytes = b"row>", cell: bytes = b"c>") -> None:
        """Counts tags, which is a hundred times as fast as parsing them."""
        rows = cells = tags = 0
        for chunk in (chunk for name in names for chunk in self._chunks(name)):
            rows += chunk.count(row)
            cells += chunk.count(cell) + chunk.count(b"si>") // 2
            tags += chunk.count(b"<")
            require_size(self.source, rows, cells)
            if tags > 8 * MOST_CELLS:
                raise InputError(f"{self.source}: has more XML tags than the limit of {8 * MOST_CELLS:,}")

    def parse(
        self, name: str, start: Start, end: End | None = None, hear: Callable[[str], None] | None = None
    ) -> None:
        """Streams a part. `end` gets each tag with the text that came last in it, and `hear` all text."""
        depth, text = 0, ""

        def opened(tag: str, attributes: Attributes) -> None:
            nonlocal depth, text
            depth, text = depth + 1, ""
            if depth > MOST_DEPTH:
                raise InputError(f"{self.source}: is nested too deeply; the limit is {MOST_DEPTH} levels")
            start(tag if ":" not in tag else _unprefixed(tag), attributes)

        def closed(tag: str) -> None:
            nonlocal depth, text
            depth -= 1
            if end:
                end(tag if ":" not in tag else _unprefixed(tag), text)
            text = ""

        def collect(more: str) -> None:
            nonlocal text
            text += more
            if hear:
                hear(more)
            if len(text) > 8 * LONGEST_TEXT:
                raise ValueError("a text longer than a cell holds")

        def refuse(*_: object) -> None:
            raise ValueError("a document type, whose entities could expand without end")

        parser, fed = expat.ParserCreate(), 0
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = collect, refuse
        for chunk in self._chunks(name):
            parser.Parse(chunk)
            fed += len(chunk)
            if fed - parser.CurrentByteIndex > 4 * _CHUNK:
                raise ValueError("a tag without end")
        parser.Parse(b"", True)

    def elements(self, name: str, *wanted: str) -> list[tuple[str, Attributes]]:
        """The wanted tags of a small part, in order."""
        found: list[tuple[str, Attributes]] = []

        def start(tag: str, attributes: Attributes) -> None:
            if tag in wanted:
                found.append((tag, {_unprefixed(key): value for key, value in attributes.items()}))
                if len(found) > _MOST_LISTED:
                    raise InputError(f"{self.source}: has more sheets or styles than {_MOST_LISTED:,}")

        self.parse(name, start)
        return found

    def links(self, name: str) -> dict[str, tuple[str, str]]:
        """What a part refers to: (kind, part) by id. The empty name is the archive itself."""
        folder, file = posixpath.split(name)
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join("/", folder, link["Target"])).lstrip("/").lower(),
            )
            for _, link in self.elements(posixpath.join(folder, "_rels", f"{file}.rels"), "Relationship")
        }
