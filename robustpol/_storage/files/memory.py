"""How much memory the writer's DuckDB may hold. Past it, working data goes to a folder beside the private warehouse."""

from dataclasses import dataclass
from typing import Any, Self

from robustpol._core import cores

DEFAULT_THREADS = 4


@dataclass(frozen=True)
class Memory:
    gigabytes: float
    threads: int

    @classmethod
    def for_features(cls, features: int, gigabytes: float | None = None) -> Self:
        """The memory for so many features. Each of DuckDB's threads holds a group of rows, so it sets their number."""
        per_thread = 0.15 + 0.005 * features
        threads = (gigabytes or 0) / per_thread or DEFAULT_THREADS
        return cls(threads * per_thread, min(max(round(threads), 1), cores()))

    @property
    def settings(self) -> dict[str, Any]:
        return {"memory_limit": f"{self.gigabytes:f}GB", "threads": self.threads}


DEFAULT_MEMORY = Memory.for_features(0)
