"""The pieces that the report and the artifacts are made of. Their text is plain, and escaped by whoever shows it."""

import base64
import json
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from robustpol._core import VERSION, create_empty, make_folder
from robustpol._policy import NO_CHANGE
from robustpol._report.disclosure import HIDDEN

_BLANKS = frozenset(("", HIDDEN, NO_CHANGE))


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]

    def __bool__(self) -> bool:
        return bool(self.rows)

    def informative(self, labels: int = 1) -> "Table":
        """The table without the rows and columns that tell nothing. The first columns are only ``labels``."""
        rows = [row for row in self.rows if not _BLANKS.issuperset(row[labels:])]
        kept = [k for k in range(len(self.header)) if k < labels or not _BLANKS.issuperset(row[k] for row in rows)]
        return Table([self.header[k] for k in kept], [[row[k] for k in kept] for row in rows])


@dataclass(frozen=True)
class Picture:
    """A figure of plots/report.py, by its name and arguments."""

    name: str
    arguments: dict[str, Any]

    def data_url(self, cache: Path | None) -> str:
        image = self._kept(cache) if cache else self._drawn()
        return f"data:image/png;base64,{base64.b64encode(image).decode()}"

    def _drawn(self) -> bytes:
        from robustpol._report.plots.report import render

        return render(self.name, self.arguments)

    def _kept(self, cache: Path) -> bytes:
        """Drawing is most of a small run's time, so each figure's last drawing is kept."""
        key = sha256(json.dumps([VERSION, self.arguments]).encode()).hexdigest()
        path = cache / f"{self.name}-{key}.png"
        try:
            image = path.read_bytes()
        except OSError:
            image = self._drawn()
            with suppress(OSError):
                _keep(image, path, self.name)
        return image


def _keep(image: bytes, path: Path, name: str) -> None:
    make_folder(path.parent)
    for old in path.parent.glob(f"{name}-*"):
        old.unlink()
    draft = path.with_suffix(".partial")
    create_empty(draft)
    draft.write_bytes(image)
    draft.replace(path)
