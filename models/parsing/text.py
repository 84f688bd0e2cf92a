"""The one way in for every file that people write: bounded, decompressed and decoded."""

import bisect
import difflib
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from reweave.models.errors import InputError

MIB = 2**20
MAX_DEPTH = 32
MAX_ITEMS = 1_000_000
"""The most elements, blocks or values in one structured file."""
MAX_EXPANSION = 250
"""How many times its own size a gzip file may grow, once it is past 16 MiB."""

ZIP = b"PK\x03\x04"

Place = int | str | None
"""A line number, or a place in words."""

_CURE = "save it as UTF-8, or name its encoding, as in --encoding cp1250"
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_CODE_PAGE = "cp1252"
"""The only one that is tried: on a few names of cities, a free choice takes one Western file in seven for another."""
_PIECE = 2**16
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx, or save the sheet as CSV",
    b"\x93NUMPY": "a NumPy array, which can only be traffic; give it with --traffic",
    **{bytes([0x80, protocol]): "a pickle, which could run code; save it as text or .npy" for protocol in range(2, 6)},
}


class UnknownFormatError(InputError):
    """A reader finds that a file is not of its format at all."""


@dataclass(frozen=True)
class Document:
    """A file's text, with Unix line ends, and what has been assumed so far in reading it."""

    name: str
    text: str
    assumptions: list[str] = field(default_factory=list)
    part: str = ""
    """The sheet or list that this is of its file. The text is then CSV, with tabs between cells."""
    columns: tuple[tuple[str, str], ...] = ()
    """Meanings, each with the column or key that the user names for it."""
    keys: dict[tuple[str, str], bool] = field(default_factory=dict)
    """Each key that was seen, after what it belongs to, and whether it was ever used."""
    names: set[str] = field(default_factory=set)
    """The names of nodes that were seen, so that a file with too many is refused before it is all read."""
    most_names: int | None = None
    """A lower limit on them than the usual one."""
    report: Callable[[str], None] | None = None
    """Told how far the reading of a long file has come."""

    def error(self, place: Place, cause: str) -> InputError:
        """The error to raise about one place in this file."""
        return InputError(", ".join(filter(None, (self.name, self.where(place)))) + f": {cause}")

    def where(self, place: Place) -> str:
        """A place in words."""
        words = f"{'row' if self.part else 'line'} {place}" if isinstance(place, int) else place
        return ", ".join(filter(None, (self.part, words)))

    def assume(self, assumption: str) -> None:
        """Record a harmless default that the user should hear of."""
        self.assumptions.append(f"{Path(self.name).name}: {assumption}")

    def warn(self, doubt: str) -> None:
        """Record that a figure may be wrong."""
        self.assume(f"warning: {doubt}")

    def saw(self, owner: str, keys: Iterable[str], used: Container[str] = ()) -> None:
        """Record keys of the "links", the "nodes" or the "file", so that those that are never used can be named."""
        for key in keys:
            self.keys[owner, key] = self.keys.get((owner, key), False) or key in used

    def lines(self) -> Iterator[tuple[int, str]]:
        """The number and the text of each line that is not blank."""
        number, counted = 1, 0
        for match in re.finditer(r"(?m)^[^\S\n]*+\S[^\n]*", self.text):
            number += self.text.count("\n", counted, match.start())
            counted = match.start()
            yield number, match[0]

    def pieces(self) -> Iterator[str]:
        """The text, some whole lines at a time."""
        start = 0
        while start < len(self.text):
            if self.report and start > MIB:
                self.report(f"reading {Path(self.name).name}: {start / len(self.text):.0%}")
            end = self.text.find("\n", start + _PIECE) + 1 or len(self.text)
            yield self.text[start:end]
            start = end

    def check_bounds(self, place: Place, depth: int, items: int) -> None:
        """Refuse a structure that has grown too deep or too large."""
        if depth > MAX_DEPTH:
            raise self.error(place, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if items > MAX_ITEMS:
            raise self.error(place, f"more than the limit of {MAX_ITEMS:,} items")


def read_text(path: str | Path, *, limit: int, encoding: str | None = None, cure: str = _CURE) -> Document:
    """Read a text file, gzipped or not, of at most `limit` bytes. `cure` is the advice for a wrong encoding."""
    return decode(str(path), read_bytes(path, limit=limit), encoding, cure)


def read_bytes(path: str | Path, *, limit: int) -> bytes:
    """A file's content, decompressed if it is gzip. Nothing past `limit` bytes is ever held."""
    too_large = f"larger than the limit of {limit // MIB} MiB"
    try:
        # A device or pipe has no size to ask for, and may have no end.
        size = Path(path).stat().st_size if Path(path).is_file() else 0
        bound = limit if size else min(limit, 128 * MIB)
        if size > limit:
            raise InputError(f"{path}: {too_large}")
        with Path(path).open("rb") as file:
            content = file.read() if size else file.read(bound + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > bound:
        raise InputError(f"{path}: larger than the limit of {bound // MIB} MiB")
    if not content.startswith(b"\x1f\x8b"):
        return content
    bound = min(limit, max(16 * MIB, MAX_EXPANSION * len(content)))
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as unpacked:
            # Measure first, so that a refusal costs no memory.
            if unpacked.seek(bound + 1) <= bound:
                unpacked.seek(0)
                return unpacked.read()
    except EOFError:
        raise InputError(f"{path}, byte {len(content)}: the gzip data ends early; the file is truncated") from None
    except (OSError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged ({error})") from None
    if bound == limit:
        raise InputError(f"{path}: once decompressed, it is {too_large}")
    raise InputError(f"{path}: it expands past the limit of {MAX_EXPANSION} times its size; if it is sound, gunzip it")


def decode(name: str, content: bytes, encoding: str | None = None, cure: str = _CURE) -> Document:
    """Text in the encoding that chardet finds. `encoding`, or else XML's declaration, names the code page."""
    import chardet  # Late, since most importers of this module read no file.

    for magic, kind in _NOT_TEXT.items():
        if content.startswith(magic):
            raise InputError(f"{name}: this is {kind}")
    if not encoding and (declared := re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!(?i:utf))([\w.-]+)""", content)):
        encoding = declared[1].decode()
    tried = _UNICODE if encoding else (*_UNICODE, _CODE_PAGE)
    found = chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=tried, no_match_encoding=None, compat_names=False
    )
    codec = found["encoding"] or encoding or "utf-8"
    try:
        text = content.decode(codec)
    except LookupError:
        raise InputError(f"{name}: there is no encoding {codec!r}; give one such as --encoding cp1250") from None
    except UnicodeError as error:
        if not found["encoding"] and not encoding:
            raise UnknownFormatError(f"{name}: this is not text ({found['mime_type'] or 'unknown encoding'})") from None
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, line {line}: not valid {codec}; unless it is damaged or truncated, {cure}") from None
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    document = Document(name, text.replace("\ufeff", "").removesuffix("\x1a"))
    if (null := text.find("\0")) >= 0:
        raise document.error(text.count("\n", 0, null) + 1, "a null byte; this is not a text file, or it is damaged")
    if not document.text or document.text.isspace():
        raise document.error(None, "the file is empty")
    if codec == _CODE_PAGE and not encoding and (foreign := re.search(r"[^\x00-\x7f]", text)):
        sample = quote(" ".join(text[max(foreign.start() - 10, 0) : foreign.end() + 10].split()))
        document.warn(f"it is not Unicode, and is read as {codec}, which gives {sample}; if that is wrong, {cure}")
    return document


def is_warning(assumption: str) -> bool:
    """Whether a line for the user says that something may be wrong."""
    # A group under `*+` must be atomic: before 3.11.5, Python keeps what a failed repeat of it has consumed.
    return bool(re.match(r"(?:(?>(?!: ).)*+: )?[Ww]arning: ", assumption))


def tidy(name: str) -> str:
    """A name as people see it: one Unicode form, single spaces, and no colour codes or invisible characters."""
    if name.isascii() and name.isprintable() and " " not in name:
        return name
    spaced = " ".join(unicodedata.normalize("NFC", re.sub(r"\x1b\[[0-9;]*m", "", name)).split())
    return "".join(letter for letter in spaced if unicodedata.category(letter) not in ("Cc", "Cf", "Cs")).strip()


def quote(value: object) -> str:
    """A value from a file, short enough for a one-line message."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def quote_some(values: Iterable[object]) -> str:
    """The first few distinct values."""
    distinct = list(dict.fromkeys(values))
    return ", ".join(map(quote, distinct[:12])) + (f" and {len(distinct) - 12} more" if distinct[12:] else "")


def suggest(wrong: str, known: Iterable[str]) -> str:
    """The end of a message that offers the nearest of `known`, or nothing if none is near."""
    folded = {name.casefold(): name for name in known}
    # Comparing is slow, so of very many names only the neighbours in the alphabet are tried.
    at = bisect.bisect(names := sorted(folded), wrong := wrong.casefold()[:200])
    nearest = difflib.get_close_matches(wrong, names[max(at - 1000, 0) : at + 1000], n=1, cutoff=0.5)
    return f"; did you mean {folded[nearest[0]]!r}?" if nearest else ""
