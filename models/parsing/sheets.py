"""The cells of an xlsx or ods workbook, within limits.

calamine reads them in a process of its own. It lays a sheet out in full, so two cells far apart can ask for more memory
than there is, and it then aborts in a way that Python cannot catch.
"""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

from reweave.models.parsing.text import MAX_EXPANSION, MIB, Document

MAX_CELLS = 2_000_000
MAX_MEMORY_BYTES = 512 * MIB


class Sheet(NamedTuple):
    """A sheet from A1 on."""

    name: str
    visible: bool
    text: str
    """CSV with tabs between cells; empty if they all are."""


def load_sheets(document: Document, content: bytes, limit: int, decimal: str | None) -> list[Sheet]:
    """The sheets of a workbook that unpacks to at most `limit` bytes. A formula gives its stored value."""
    try:
        parts = {part.filename: part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()}
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        raise document.error(None, "a zip archive or a workbook that is damaged or truncated") from None
    if not parts.keys() & {"xl/workbook.xml", "content.xml"}:
        raise document.error(None, "this is a zip archive, and no xlsx or ods workbook; unpack it")
    if sum(parts.values()) > limit:
        raise document.error(None, f"once decompressed, it is larger than the limit of {limit // MIB} MiB")
    if sum(parts.values()) > max(16 * MIB, MAX_EXPANSION * len(content)):
        raise document.error(None, f"it expands past the limit of {MAX_EXPANSION} times its size")
    limits = map(str, (MAX_MEMORY_BYTES, min(limit, 64 * MIB), MAX_CELLS))
    command = [sys.executable, "-P", str(Path(__file__).with_name("_workbook_process.py")), decimal or "", *limits]
    done = subprocess.run(command, input=content, capture_output=True)
    if done.returncode:
        cause = f"the workbook is damaged, or passes the limit of {MAX_MEMORY_BYTES // MIB} MiB of memory"
        raise document.error(None, f"{cause}; delete any cells far from the table, or save the sheet as CSV")
    answer = json.loads(done.stdout)
    if isinstance(answer, str):
        raise document.error(None, " ".join(answer.split())[:200])
    return [Sheet(*sheet) for sheet in answer]
