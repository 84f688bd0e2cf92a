"""Finished results on disk, each under a digest of all that it depends on, so that none is ever taken for another."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from reweave.dataplane.atomic import replacing
from reweave.models.evaluation.budget import Budget
from reweave.models.evaluation.jobs import Record
from reweave.models.output.digests import code_digest, digest

FORMAT = 1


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
        return self.folder / f"{name[:60]}.{digest(FORMAT, code_digest(), key)[:32]}.npz"
