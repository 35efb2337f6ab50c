"""A year at a mid-size hospital: does the warehouse stay small, and do the runs stay quick?

It starts with 20,000 records of 10 features. Each day has a refresh, and then four scoring runs that share 150 new
cases. Every case comes back as a record 1 to 14 days later, so each refresh monitors and trains. No file is removed.
Fitting a model each day would take two hours. So most days register the week's model again, with its figures varied.
"""

import os
import random
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import TypeVar

import numpy as np
import pandas as pd

from benchmarks.bench import Bench, Figure
from benchmarks.patients import Site, patients
from robustpol._core.frozen import Frozen
from robustpol._ingest.ledger.amendments import last_history_change
from robustpol._pipeline import gating, modelling, monitoring, scoring, take_snapshot
from robustpol._pipeline import run as runs
from robustpol._pipeline.deliveries import acceptance, ingestion
from robustpol._pipeline.notes import keep_notes
from robustpol._storage.files.paths import OutputPaths
from robustpol._study.layout import Layout
from robustpol._study.loading import load_study

DAYS, EARLY_DAY, FITTING_DAYS = 365, 10, 7
RECORDS, FEATURES = 20_000, 10
DAILY_CASES, DAILY_SCORINGS, LONGEST_STAY = 150, 4, 14

Figures = TypeVar("Figures", bound=Frozen)


@dataclass(frozen=True)
class Moment:
    """A copy of the site, with a delivery waiting for ``command``. ``work`` is what its run must be seen to do."""

    folder: Path
    command: str
    work: str


def measure(bench: Bench) -> Iterator[Figure]:
    days = max(bench.sized(DAYS), EARLY_DAY + 1)
    site, stays = Site.create(bench.folder / "year", RECORDS, FEATURES), _stays(days)
    moments, sizes = _live_through(site, stays, days)
    assert site.count("decisions") == len(stays)
    assert site.count("records") == RECORDS + (stays["back_on"] <= days).sum()
    assert site.count("models") == site.count("store.monitorings") == days

    at_once = Site.create(bench.folder / "year-at-once", RECORDS, FEATURES)
    _deliver(at_once, "history/returned.csv", stays[stays["back_on"] <= days])
    _deliver(at_once, "cases/all.csv", stays)
    bench.server.robustpol("run", at_once.study)
    assert all(at_once.count(view) == site.count(view) for view in ("records", "decisions"))
    least = _megabytes(at_once)
    yield Figure(
        f"The warehouse after {days} days: {site.count('runs'):,} runs, {site.count('records'):,} records, "
        f"{len(stays):,} cases",
        f"{sizes[-1]:.1f} MB; the same rows at once {least:.1f} MB: **{sizes[-1] / least:.2f}×**; "
        f"{min(sizes[-7 * (DAILY_SCORINGS + 1) :]):.1f} to {max(sizes[-7 * (DAILY_SCORINGS + 1) :]):.1f} MB "
        "in the last week",
        "at most 2×",
        sizes[-1] <= 2 * least,
    )
    saved = sum(file.stat().st_size for file in OutputPaths(site.folder / "output").models.rglob("*"))
    yield Figure(f"Its {days} model folders", f"{saved / 1e6:.0f} MB")

    # Training takes longer on more records, whatever the warehouse's age. This refresh tells the two causes apart.
    young = Site.create(bench.folder / "year-young", RECORDS, FEATURES)
    _deliver(young, "history/returned.csv", stays[stays["back_on"] < days])
    _deliver(young, "cases/all.csv", stays[stays["day"] < days])
    bench.server.robustpol("run", young.study)
    _deliver(young, "history/today.csv", stays[stays["back_on"] == days])
    moments.append(Moment(young.folder, "run", "models"))

    rounds = [[_replay(bench, moment) for moment in moments] for _ in range(bench.repeats)]
    early_run, early_score, last_run, last_score, young_run = map(median, zip(*rounds, strict=True))
    for command, early, last in (("run", early_run, last_run), ("score", early_score, last_score)):
        yield Figure(
            f"`{command}` on day {days}",
            f"{last:.1f} s; on day {EARLY_DAY} {early:.1f} s: **{last / early:.2f}×**",
            "at most 1.3×",
            last <= 1.3 * early,
        )
    yield Figure(
        "That `run`, had the earlier rows come at once",
        f"{young_run:.1f} s; after {days} days it takes **{last_run / young_run:.2f}×** as long",
    )


def _stays(days: int) -> pd.DataFrame:
    """Each patient, with the day and the scoring run of their case, and the day on which their record comes."""
    stays, number = patients(days * DAILY_CASES, FEATURES, seed=1), np.arange(days * DAILY_CASES)
    day = 1 + number // DAILY_CASES
    stays = stays.assign(id=[f"E1-{n:09d}" for n in number], day=day)
    lengths = np.random.default_rng(0).integers(1, LONGEST_STAY + 1, len(stays))
    return stays.assign(scoring=number % DAILY_CASES * DAILY_SCORINGS // DAILY_CASES, back_on=day + lengths)


def _live_through(site: Site, stays: pd.DataFrame, days: int) -> tuple[list[Moment], list[float]]:
    """The refresh and last scoring run of the early day and of the last day, and the size after each run."""
    moments: list[Moment] = []
    sizes = []

    def save(command: str, work: str) -> None:
        copy = site.folder.with_name(f"year-{command}-{day}")
        moments.append(Moment(shutil.copytree(site.folder, copy), command, work))

    hospital = _Hospital(site)
    hospital.run("refresh", with_report=False)
    for day in range(1, days + 1):
        is_timed = day in (EARLY_DAY, days)
        # A timed run finds the figures that the runs before it have drawn.
        with_report = is_timed or day + 1 in (EARLY_DAY, days)
        # Nobody has come back on the first day.
        if len(returned := stays[stays["back_on"] == day]):
            _deliver(site, f"history/day-{day:03d}.csv", returned)
        if is_timed:
            save("run", "models")
        if with_report or day % FITTING_DAYS == 0:
            hospital.candidate = None
        sizes.append(hospital.run("refresh", with_report))
        for number, cases in stays[stays["day"] == day].groupby("scoring"):
            _deliver(site, f"cases/day-{day:03d}-{number}.csv", cases)
            if is_timed and number == DAILY_SCORINGS - 1:
                save("score", "runs WHERE cases_scored > 0")
            sizes.append(hospital.run("score", with_report))
        if day % 10 == 0:
            print(f"Day {day} of {days}: {sizes[-1]:.1f} MB", file=sys.stderr, flush=True)
    return moments, sizes


@dataclass
class _Hospital:
    """Runs the steps of the flows, without Prefect. It fits a model only if it has no ``candidate``."""

    site: Site
    candidate: modelling.Candidate | None = None

    def run(self, flow: str, with_report: bool) -> float:
        """Returns the warehouse's megabytes."""
        with runs.open_run(load_study(self.site.study), flow, str(uuid.uuid4())) as run:
            if flow == "refresh":
                counts = acceptance.validate(run, ingestion.ingest(run, Layout.of(run.study, "history")))
                if counts.accepted:
                    self._learn(run)
            assert scoring.can_score(run)
            acceptance.validate(run, scoring.ingest_cases(run))
            if scored := scoring.score(run, rescore=False):
                scoring.write_decisions(run, scored)
            if flow == "refresh":
                monitoring.monitor(run)
            keep_notes(run)
            runs.publish(run)
            if with_report:
                runs.report(run)
            runs.notify(run)
        return _megabytes(self.site)

    def _learn(self, run: runs.Run) -> None:
        if self.candidate:
            lineage = self.candidate.lineage
            last_change = last_history_change(run.connection, lineage.layout_id)
            self.candidate.lineage = replace(lineage, run_id=run.id, history_delivery_id=last_change)
            model, evaluation = self.candidate.model, self.candidate.evaluation
            self.candidate.model = replace(model, checks=_varied(model.checks))
            self.candidate.diagnostics = _varied(self.candidate.diagnostics)
            self.candidate.evaluation = evaluation and _varied(evaluation)
        else:
            snapshot = take_snapshot(run)
            self.candidate = modelling.train(snapshot) if snapshot else None
            assert self.candidate
            for step in (modelling.check, modelling.export, modelling.evaluate):
                step(self.candidate)
            gating.gate(run, self.candidate)
        modelling.register(run, self.candidate)


def _varied(figures: Figures) -> Figures:
    """With new digits after the second decimal, so that they compress no better than a new model's would."""

    def redraw(match: re.Match[str]) -> str:
        return match[1] + "".join(random.choices("0123456789", k=len(match[2])))

    return figures.model_validate_json(re.sub(r"([:,\[]-?\d+\.\d\d)(\d+)", redraw, figures.model_dump_json()))


def _replay(bench: Bench, moment: Moment) -> float:
    """The seconds that the real command takes, on a new copy."""
    folder = bench.folder / "year-replay"
    shutil.rmtree(folder, ignore_errors=True)
    site = Site(shutil.copytree(moment.folder, folder), FEATURES)
    # Otherwise the command's own syncs would wait for the copy to reach the disk.
    os.sync()
    before = site.count(moment.work)
    seconds = bench.server.robustpol(moment.command, site.study).seconds
    assert site.count(moment.work) == before + 1
    return seconds


def _deliver(site: Site, name: str, stays: pd.DataFrame) -> None:
    """Write a CSV file, dated a minute back like a finished upload."""
    unknown = [] if name.startswith("history") else ["treatment", "days"]
    path = site.folder / name
    stays.drop(columns=["day", "scoring", "back_on", *unknown]).to_csv(path, index=False)
    os.utime(path, (path.stat().st_mtime - 60,) * 2)


def _megabytes(site: Site) -> float:
    """Of the larger of the warehouse and its published copy."""
    paths = OutputPaths(site.folder / "output")
    return max(paths.warehouse.stat().st_size, paths.published.stat().st_size) / 1e6
