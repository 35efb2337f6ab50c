"""Where things are in a study's output folder."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class OutputPaths:
    folder: Path

    @property
    def published(self) -> Path:
        return self.folder / "warehouse.duckdb"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def backtest(self) -> Path:
        return self.folder / "backtest.html"

    @property
    def figures(self) -> Path:
        return self.private / "figures"

    @property
    def models(self) -> Path:
        return self.folder / "models"

    @property
    def private(self) -> Path:
        return self.folder / "private"

    @property
    def warehouse(self) -> Path:
        return self.private / "warehouse.duckdb"

    @property
    def spill(self) -> Path:
        """What does not fit in memory. The writer empties it when it opens."""
        return self.private / "warehouse.duckdb.tmp"

    @property
    def lock(self) -> Path:
        return self.private / "lock"

    @property
    def refresh_lock(self) -> Path:
        """A refresh holds it throughout, also while it trains without the writer's lock. Take it before that one."""
        return self.private / "refresh-lock"

    @property
    def publishing_lock(self) -> Path:
        return self.private / "publishing-lock"

    @property
    def mirror_lock(self) -> Path:
        return self.private / "mirror-lock"

    @property
    def requests(self) -> Path:
        return self.private / "requests"

    @property
    def last_error(self) -> Path:
        return self.private / "last-error.txt"

    @property
    def last_published(self) -> Path:
        return self.private / "last-published.txt"

    @property
    def reviewed(self) -> Path:
        return self.private / "reviewed-files.txt"

    @property
    def last_mirrored(self) -> Path:
        return self.private / "last-mirrored.txt"

    @property
    def lots(self) -> Path:
        """The share at which each lot was drawn, which outlives the restore of an older warehouse."""
        return self.private / "lots.csv"

    @property
    def journal(self) -> Path:
        """The erasures, suspensions and versions, which outlive the restore of an older warehouse."""
        return self.private / "journal.json"

    @property
    def restoring(self) -> Path:
        """An output folder of its own, in which a backup is made ready."""
        return self.private / "restoring"

    @property
    def replaced(self) -> Path:
        """The warehouse that the last restore replaced."""
        return self.private / "replaced.duckdb"

    def last_study(self, file: Path) -> Path:
        """A copy of the study file as the last run read it."""
        return self.private / f"last-{file.name}"

    def digests(self, role: str) -> Path:
        return self.private / f"{role}-digests.json"
