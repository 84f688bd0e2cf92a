"""Which sheet of a workbook holds the links, and which the demands."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from reweave.models.errors import InputError
from reweave.models.formats.netbox import cable_header
from reweave.models.formats.table import read_table
from reweave.models.parsing.sheets import Sheet
from reweave.models.parsing.text import Document, quote, quote_some, suggest

_NAMES = {
    "links": r"link|edge|topolog|circuit|cable|capacit|trunk",
    "demands": r"demand|traffic|flow|verkehr|\btms?\b",
}
_OPTIONS = {"links": "--sheet", "demands": "--traffic-sheet"}


@dataclass(frozen=True)
class Workbook:
    """A workbook's sheets. What is assumed of any goes to `document`."""

    document: Document
    sheets: Sequence[Sheet]

    def find(self, role: str, name: str | None, taken: Sheet | None = None) -> Sheet | None:
        """The sheet of "links" or "demands" that the user names, or else the one that its name or header shows."""
        names = {sheet.name.casefold(): sheet for sheet in self.sheets}
        if name:
            if name.casefold() not in names:
                known = [sheet.name for sheet in self.sheets]
                hint = suggest(name, known) or f"; it has {quote_some(known)}"
                raise self.document.error(None, f"it has no sheet {quote(name)}{hint}")
            return names[name.casefold()]
        filled = [sheet for sheet in self.sheets if sheet.visible and sheet is not taken and sheet.text]
        if len(filled) == 1 and not taken:
            return filled[0]
        found = [sheet for sheet in filled if self._role(sheet) == role]
        if len(found) > 1:
            cause = f"the sheets {quote_some(sheet.name for sheet in found)} could all hold the {role}"
            raise self.document.error(None, f"{cause}; {_OPTIONS[role]} names one")
        return found[0] if found else None

    def require(self, role: str, name: str | None) -> Sheet:
        """As `find`, where there must be such a sheet."""
        if sheet := self.find(role, name):
            return sheet
        cause = f"none of its sheets, {quote_some(sheet.name for sheet in self.sheets)}, is known to hold the {role}"
        raise self.document.error(None, f"{cause}; {_OPTIONS[role]} names one")

    def open(self, sheet: Sheet) -> Document:
        """A sheet, for the readers of tables."""
        return replace(self.document, text=sheet.text, part=f"sheet {quote(sheet.name)}")

    def mention_unused(self, *used: Sheet | None) -> None:
        """Name the other sheets."""
        if unused := [sheet.name for sheet in self.sheets if sheet not in used and sheet.text]:
            self.document.assume(f"these sheets are not used: {quote_some(unused)}")

    def _role(self, sheet: Sheet) -> str:
        table = read_table(Document("", sheet.text, part="sheet"))
        named = [role for role, sign in _NAMES.items() if re.search(sign, sheet.name, re.IGNORECASE)]
        if len(named) == 1:
            return named[0]
        with suppress(InputError):
            if header := table.header("links") or cable_header(table):
                having = header.columns.having
                return "demands" if having("demand", "rate", "load") and not having("capacity") else "links"
        top = "".join(line for _, line in islice(table.document.lines(), 30))
        return "demands" if re.search(r"->|→", top) or "matri" in sheet.name.lower() else ""
