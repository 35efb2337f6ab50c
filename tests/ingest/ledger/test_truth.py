"""Whatever a hospital does to its sources, the warehouse agrees with a plain replay of what it was told."""

import shutil
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from robustpol import RobustPolicy
from robustpol._core.system.sql import one
from robustpol._ingest.ledger.amendments import Cause
from robustpol._ingest.ledger.erasure import erase
from robustpol._ingest.ledger.retraction import retract
from robustpol._pipeline import scoring
from robustpol._pipeline.deliveries import acceptance, ingestion
from robustpol._pipeline.run import Run
from robustpol._pipeline.safety.review import review
from robustpol._storage.counts import current_counts
from robustpol._storage.files.warehouse import open_warehouse
from robustpol._storage.runs import finish_run, start_run
from robustpol._study.layout import Layout
from robustpol._study.loading import load_study
from tests.intakes import Desk
from tests.samples import clinic
from tests.sites import Site

IDS = ["a", "b", "c", "d"]
# (age, outcome); "old" is a bad age, and a blank outcome has not arrived.
values = st.tuples(st.sampled_from(["50", "50", "60", "70", "old"]), st.sampled_from(["1", "1", "2", ""]))
contents = st.dictionaries(st.sampled_from(IDS), values, min_size=1)
picks = st.integers(0, 20)


@dataclass(eq=False)
class Delivery:
    file: object
    name: str
    rows: dict
    run_id: str
    is_retracted: bool = False


@dataclass
class Truth:
    """The plain model. ``present`` gives the file that now has each name."""

    deliveries: list = field(default_factory=list)
    present: dict = field(default_factory=dict)
    erased: set = field(default_factory=set)
    latest: dict = field(default_factory=dict)

    def versions(self, file):
        return [delivery for delivery in self.deliveries if delivery.file is file]

    def rows(self, role, is_snapshot):
        """By id, the last row that a file brought or changed, or for a case held. Under snapshot, it must still."""
        last, statements = {}, []
        for delivery in (delivery for delivery in self.deliveries if not delivery.is_retracted):
            before = last.get(delivery.file, {}) if role == "history" else {}
            now = {name: read(role, row) for name, row in delivery.rows.items()}
            statements += [(delivery.file, name, row) for name, row in now.items() if before.get(name, 0) != row]
            last[delivery.file] = now
        held = [last.get(file, {}) if file in self.present.values() else {} for file in last]
        held = dict(zip(last, held, strict=True))
        refused = {name for rows in held.values() for name, row in rows.items() if row is None and role == "history"}
        spared = refused & self.latest.keys()
        self.latest = {
            name: row
            for file, name, row in statements
            if name not in self.erased
            and (row or role == "cases")
            and (not is_snapshot or name in spared or held[file].get(name, 0) == row)
        }
        return self.latest


def read(role, row):
    age, outcome = row
    if age == "old":
        return None
    return (float(age), float(outcome) if outcome else None) if role == "history" else (float(age),)


class Hospital(RuleBasedStateMachine):
    def __init__(self, original, policy, role):
        super().__init__()
        self.stack, self.policy, self.role = ExitStack(), policy, role
        folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        shutil.copytree(original.folder, folder, dirs_exist_ok=True)
        self.desk = Desk(folder, self.stack.enter_context(open_warehouse(folder / "output")))
        self.truth, self.steps = Truth(), 0
        self.is_snapshot, self.has_weight, self.had_weight_throughout, self.oldest = False, True, True, None

    def teardown(self):
        self.stack.close()

    @initialize(is_snapshot=st.booleans(), files=st.lists(contents, min_size=2, max_size=2))
    def start(self, is_snapshot, files):
        self.is_snapshot = is_snapshot
        for rows in files:
            self.deliver(rows, is_late=False)

    @rule(rows=contents, is_late=st.booleans())
    def deliver(self, rows, is_late):
        """Where the ids are known, this is a correction. A late file's name sorts before the others."""
        self.write(f"{1000 - self.steps if is_late else 1000 + self.steps}.csv", object(), rows)

    @precondition(lambda self: self.truth.present)
    @rule(pick=picks, name=st.sampled_from(IDS), row=st.none() | values)
    def mend(self, pick, name, row):
        path, file = self.pick(pick)
        rows = self.truth.versions(file)[-1].rows | {name: row}
        self.write(path, file, {name: row for name, row in rows.items() if row})

    @precondition(lambda self: self.truth.present)
    @rule(pick=picks)
    def rename(self, pick):
        path, _ = self.pick(pick)
        (self.desk.folder / self.role / path).rename(self.desk.folder / self.role / f"{5000 - self.steps}.csv")
        self.truth.present[f"{5000 - self.steps}.csv"] = self.truth.present.pop(path)
        self.run()

    @precondition(lambda self: self.truth.present)
    @rule(pick=picks)
    def delete(self, pick):
        path, _ = self.pick(pick)
        (self.desk.folder / self.role / path).unlink()
        del self.truth.present[path]
        self.run()

    @rule(pick=picks)
    def retract(self, pick):
        """A file's latest delivery that still stands."""
        file = self.truth.deliveries[pick % len(self.truth.deliveries)].file
        for delivery in [version for version in self.truth.versions(file) if not version.is_retracted][-1:]:
            cause = Cause("retraction", "test", "wrong", f"{self.role}/{delivery.name}")
            retract(self.desk.warehouse.connection, cause, delivery.run_id, is_all=False)
            delivery.is_retracted = True
            if self.role == "history":
                self.check_records()
            self.run()

    @rule(name=st.sampled_from(IDS))
    def erase(self, name):
        if any(name in delivery.rows for delivery in self.truth.deliveries):
            erase(self.desk.warehouse.connection, load_study(self.desk.study), [name], None, Cause("erasure", "t", "r"))
            self.truth.erased.add(name)
            self.run()

    @precondition(lambda self: not self.is_snapshot)
    @rule()
    def snapshot(self):
        self.is_snapshot = True
        self.run()

    @rule(has_weight=st.booleans(), oldest=st.sampled_from([None, 200, 300]))
    def edit_the_study(self, has_weight, oldest):
        self.has_weight, self.oldest = has_weight, oldest
        self.had_weight_throughout &= has_weight
        self.run()

    def pick(self, pick):
        return sorted(self.truth.present.items())[pick % len(self.truth.present)]

    def write(self, path, file, rows):
        lines = [f"{name},{age},80,F,drug,{outcome}" for name, (age, outcome) in rows.items()]
        header = [f"Extract {self.steps}", "id,age,weight,sex,treatment,days"]
        self.desk.deliver(f"{self.role}/{path}", "\n".join([*header, *lines]))
        self.truth.present[path] = file
        self.truth.deliveries.append(Delivery(file, path, rows, str(self.steps)))
        assert self.run().read == len(rows)

    def run(self):
        self.desk.configure(
            **{self.role: {"snapshot": self.is_snapshot, "max_snapshot_drop": 1}},
            features={
                "numeric": ["age", "weight"][: 1 + self.has_weight],
                "ranges": self.oldest and {"age": [0, self.oldest]},
            },
        )
        run = Run(load_study(self.desk.study), self.desk.warehouse, str(self.steps))
        self.steps += 1
        if self.role == "history":
            counts = acceptance.validate(run, ingestion.ingest(run, Layout.of(run.study, "history")))
            self.check_records()
        else:
            start_run(run.connection, run.id, "clinic", "score")
            counts = acceptance.validate(run, scoring.ingest_cases(run))
            if scored := scoring.score(run, rescore=False):
                scoring.write_decisions(run, scored)
            review(run.study, run.connection)
            finish_run(run.connection, run.id, datetime.now(UTC))
            self.check_decisions()
        assert min(counts.accepted, counts.waiting, counts.duplicate) >= 0
        assert one(run.connection, "SELECT sum(rows_quarantined) FROM deliveries") == self.desk.count("quarantine")
        for table in ("store.record_entries", "store.case_entries", "quarantine"):
            assert not self.desk.rows(f"FROM {table} WHERE list_contains(?::TEXT[], id)", [list(self.truth.erased)])
        return counts

    def check_records(self):
        rows = self.truth.rows("history", self.is_snapshot)
        expected = {(name, age, outcome) for name, (age, outcome) in rows.items() if outcome}
        found = self.desk.rows("SELECT record_id, age, outcome FROM records WHERE record_id NOT LIKE 'R%'")
        assert len(found) == len(set(found))
        if self.had_weight_throughout or not self.has_weight:
            assert set(found) == expected
        else:
            # What came while the study did not ask for the weight is left out, unless its file can be read again.
            everything = [(name, read("history", row)) for d in self.truth.deliveries for name, row in d.rows.items()]
            latest = [self.truth.versions(file)[-1] for file in self.truth.present.values()]
            readable = [(n, read("history", row)) for d in latest if not d.is_retracted for n, row in d.rows.items()]
            certain = {row for row in expected if everything.count(key := (row[0], row[1:])) == readable.count(key)}
            assert certain <= set(found) <= expected

    def check_decisions(self):
        rows = self.truth.rows("cases", self.is_snapshot)
        expected = {name: self.policy[row[0]] if row else ("invalid_input", None) for name, row in rows.items()}
        found = self.desk.rows("SELECT case_id, status, outcome_limit FROM decisions")
        counted = self.desk.rows("SELECT status, decision, count(*), median(outcome_limit) FROM decisions GROUP BY ALL")
        assert {row[:4] for row in current_counts(self.desk.warehouse.connection)} == set(counted)
        assert sorted(found) == sorted((name, *answer) for name, answer in expected.items())


@pytest.fixture(scope="module")
def trained(tmp_path_factory, prefect_server):
    """A study with a live model and no case, and its answer for each age."""
    site = Site(tmp_path_factory.mktemp("trained"))
    site.configure(history={"source": "history"})
    site.deliver("history/base.csv", clinic(400))
    (site.folder / "cases").mkdir()
    site.run()
    ages = [50.0, 60.0, 70.0]
    answers = RobustPolicy.load(site.output / "models/v1").decide(pd.DataFrame({"age": ages, "weight": 80, "sex": "F"}))
    assert answers.outcome_limit.nunique() == 3
    return site, dict(zip(ages, zip(answers.status, answers.outcome_limit, strict=True), strict=True))


@pytest.mark.parametrize("role", ["history", "cases"])
def test_records_and_decisions_equal_a_plain_model_of_the_truth(trained, role):
    run_state_machine_as_test(
        lambda: Hospital(*trained, role),
        settings=settings(max_examples=10, stateful_step_count=16, phases=[Phase.generate]),
    )
