"""Simulated patients with three options, as frames and as a study on disk."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import duckdb
import numpy as np
import pandas as pd

from robustpol._experiments.simulations.population import draw_options
from robustpol._policy.propensity.specs import log_softmax

CATEGORIES = {"sex": ["F", "M"], "ward": ["cardiology", "general", "geriatrics", "renal", "surgery"]}
OPTIONS = np.array(["drug A", "drug B", "no drug"])
CHUNK_ROWS = 500_000

OUTCOME_KEYS = {
    "number": "",
    "event": 'outcome_kind = "event"\n',
    "time": 'outcome_kind = "time"\nevent = "ended"\nhorizon = 60\n',
}
RULES = """
[derived]
ratio = "lab_0 / lab_1"
[rules]
never = { "drug A" = "ratio > 1.5 OR ward = 'renal'" }
max_share = { "drug B" = 0.4 }
"""


def numeric_names(features: int) -> list[str]:
    return [f"lab_{number}" for number in range(features - len(CATEGORIES))]


def patients(rows: int, features: int, seed: int, first_id: int = 0, kind: str = "number") -> pd.DataFrame:
    """Decisions are confounded, and costs are non-linear, so that boosted trees win as on real data."""
    rng = np.random.default_rng([seed, first_id])
    z = rng.normal(size=(rows, features - len(CATEGORIES)))
    z[:, 1:] += 0.3 * z[:, :1]
    frame = pd.DataFrame((50 + 12 * z).round(1), columns=numeric_names(features))
    frame.loc[rng.random(rows) < 0.05, "lab_3"] = np.nan
    for name, labels in CATEGORIES.items():
        frame[name] = pd.Categorical.from_codes(rng.integers(len(labels), size=rows), pd.Index(labels))
    a, b, c = z[:, :3].T
    taken = draw_options(np.exp(log_softmax(0.4 * np.column_stack([a, b, -c]))), rng)
    means = np.choose(taken, [2 * np.sin(2 * a), b**2 - 1.5, 1.5 * np.tanh(a * b) + (frame["sex"] == "F")])
    days = (10 + rng.normal(means, 0.5 + np.abs(c))).round(2)
    frame = frame.assign(id=first_id + np.arange(rows), treatment=OPTIONS[taken], days=days)
    if kind == "event":
        return frame.assign(days=(days > 11).astype(int))
    if kind == "time":
        lasted, followed = 20 * np.exp((days - 10) / 3), rng.exponential(60, rows)
        return frame.assign(days=np.minimum(lasted, followed).round(1), ended=(lasted <= followed).astype(int))
    return frame


@dataclass(frozen=True)
class Site:
    """A study on disk. One that ``is_short`` has whole numbers of two digits as its features, and no category."""

    folder: Path
    features: int
    kind: str = "number"
    has_rules: bool = False
    is_short: bool = False

    @classmethod
    def create(cls, folder: Path, records: int, features: int, **variant: Any) -> Self:
        site = cls(folder, features, **variant)
        for name in ("history", "cases"):
            (folder / name).mkdir(parents=True)
        site.configure()
        site.deliver("history/all.csv", records, seed=0)
        return site

    @property
    def study(self) -> Path:
        return self.folder / "study.toml"

    @property
    def _drawn_features(self) -> int:
        return self.features + len(CATEGORIES) * self.is_short

    def configure(self, top_level: str = "") -> None:
        self.study.write_text(
            f'name = "bench"\n{top_level}\n'
            '[history]\nsource = "history"\nid = "id"\ndecision = "treatment"\noutcome = "days"\n'
            f"{OUTCOME_KEYS[self.kind]}[features]\nnumeric = {json.dumps(numeric_names(self._drawn_features))}\n"
            f"categorical = {json.dumps([] if self.is_short else list(CATEGORIES))}\n"
            '[cases]\nsource = "cases"\nid = "id"\n' + RULES * self.has_rules
        )

    def deliver(self, name: str, rows: int, seed: int = 1, first_id: int = 0) -> Path:
        """Write a CSV file, dated a minute back like a finished upload."""
        path, part = self.folder / name, self.folder / "part.csv"
        outcomes, kind = ("", self.kind) if name.startswith("history") else (", treatment, days", "number")
        with duckdb.connect() as connection, path.open("wb") as stream:
            for start in range(0, rows, CHUNK_ROWS):
                frame = patients(min(CHUNK_ROWS, rows - start), self._drawn_features, seed, first_id + start, kind)
                if self.is_short:
                    names = numeric_names(self._drawn_features)
                    frame = frame.drop(columns=list(CATEGORIES)).assign(
                        **{n: frame[n].round().astype("Int64") for n in names}
                    )
                connection.register("part", frame)
                chosen = connection.sql(
                    f"SELECT format('E{seed}-{{:09d}}', id) AS id, * EXCLUDE (id{outcomes}) FROM part"
                )
                chosen.write_csv(str(part), header=not start)
                stream.write(part.read_bytes())
        part.unlink()
        os.utime(path, (path.stat().st_mtime - 60,) * 2)
        return path

    def count(self, source: str) -> int:
        with duckdb.connect(self.folder / "output" / "warehouse.duckdb", read_only=True) as connection:
            return int(connection.execute(f"SELECT count(*) FROM {source}").fetchall()[0][0])
