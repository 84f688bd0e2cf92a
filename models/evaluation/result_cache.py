"""Finished results on disk, each under a digest of all that it depends on, so that none is ever taken for another."""

import hashlib
import zipfile
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from reweave.dataplane.atomic import replacing
from reweave.models.evaluation.budget import Budget
from reweave.models.evaluation.jobs import Record

FORMAT = 1
_ROOT = Path(__file__).parents[2]
_CODE = ("models/**/*.py", "dataplane/recovery.py")


@dataclass(frozen=True)
class ResultCache:
    """A folder of results."""

    folder: Path

    def load(self, name: str, key: str, budget: Budget) -> Record | None:
        """A finished result, or the note that it passed this very budget. A damaged file is as good as none."""
        for path in (self._path(name, key), self._path(name, key + repr(budget))):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                    return dict(archive)
            except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
                continue
        return None

    def save(self, name: str, key: str, budget: Budget, record: Record) -> None:
        """Keep a result. One that failed for another reason than its budget is worth trying again."""
        if "failure" in record and not record["over_budget"]:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        arrays: dict[str, Any] = record
        with replacing(self._path(name, key + repr(budget) if "failure" in record else key)) as file:
            np.savez_compressed(file, **arrays)

    def _path(self, name: str, key: str) -> Path:
        digest = hashlib.sha256(repr((FORMAT, _code_digest(), key)).encode()).hexdigest()
        return self.folder / f"{name[:60]}.{digest[:32]}.npz"


@cache
def _code_digest() -> str:
    """The version would not do: researchers edit a checkout, and run again."""
    files = sorted(file for pattern in _CODE for file in _ROOT.glob(pattern))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
