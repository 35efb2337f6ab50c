"""Whatever a hospital does, nothing forbidden is advised, and the view advice agrees with a plain model."""

import os
import shutil
import tempfile
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from robustpol._core.errors import InputError
from robustpol._pipeline import run as runs
from robustpol._pipeline import scoring
from robustpol._pipeline.deliveries import acceptance, ingestion
from robustpol._study.layout import Layout
from robustpol._study.loading import load_study
from tests.samples import clinic
from tests.sites import Site
from tests.storage.mirror.targets import PUBLISH, Database

IDS = ["a", "b", "c"]
# Each cell, with the least eGFR that it allows. A gap allows any.
LEAST = {"25": 25, "45": 45, "70": 70, "<30": 0, "<90": 0, ">60": 60, "": 0}
lists = st.dictionaries(st.sampled_from(IDS), st.sampled_from(["25", "45", "70", "70", *LEAST]), min_size=1)
picks = st.integers(0, 20)


@dataclass(eq=False)
class Delivery:
    name: str
    rows: dict
    run_id: str = ""
    threshold: int | None = None
    is_retracted: bool = False


class Ward(RuleBasedStateMachine):
    """Both of its models advise the drug to all these patients. It is forbidden below an eGFR of ``threshold``."""

    def __init__(self, original, seen, patch):
        super().__init__()
        self.folder, self.seen = tempfile.TemporaryDirectory(), seen
        self.site = Site(Path(shutil.copytree(original.folder, f"{self.folder.name}/site")))
        self.mirror = Database(f"sqlite:///{self.folder.name}/mirror.db")
        patch.setenv("REPORTING_DB", self.mirror.url)
        self.stored, self.waiting, self.refused, self.decided, self.held_up = [], {}, None, set(), set()
        self.threshold, self.is_suspended, self.can_roll_back, self.files, self.ever_ruled = None, False, True, 0, []

    @property
    def known(self):
        return [case for delivery in self.stored for case in delivery.rows]

    def teardown(self):
        self.folder.cleanup()

    @initialize(threshold=st.sampled_from([30, 30, None]), rows=lists)
    def start(self, threshold, rows):
        self.threshold = threshold
        self.send_the_daily_list(rows)

    @rule(rows=lists)
    def send_the_daily_list(self, rows):
        self.send("daily.csv", rows)

    @rule(rows=lists)
    def send_an_update(self, rows):
        self.files += 1
        self.send(f"update-{self.files}.csv", rows)

    @rule(pick=picks)
    def send_an_earlier_list_again(self, pick):
        earlier = self.stored[pick % len(self.stored)]
        if not earlier.is_retracted:
            self.send_the_daily_list(earlier.rows) if earlier.name == "daily.csv" else self.send_an_update(earlier.rows)

    @precondition(lambda self: not self.waiting)
    @rule(pick=picks)
    def archive(self, pick):
        for file in sorted((self.site.folder / "cases").glob("update*"))[pick % 3 :][:1]:
            file.unlink()
        self.score()

    @rule(threshold=st.sampled_from([None, 30, 50]))
    def edit_the_rule(self, threshold):
        self.threshold = threshold
        self.score()

    @rule(name=st.sampled_from([*IDS, "z"]))
    def refuse_or_mend_a_file(self, name):
        self.refused = None if self.refused else name
        path = self.site.deliver("cases/bad.csv", f"id,egfr\n{name},25\n")
        if not self.refused:
            path.unlink()
        self.score()

    @precondition(lambda self: not self.waiting)
    @rule(pick=picks)
    def retract(self, pick):
        name = self.stored[pick % len(self.stored)].name
        for delivery in [own for own in self.stored if own.name == name and not own.is_retracted][-1:]:
            self.site.command("retract", f"cases/{name}", "--run", delivery.run_id, "--reason", "Wrong")
            delivery.is_retracted = True
            self.check()

    @rule()
    def switch_the_model(self):
        self.site.command("rollback") if self.can_roll_back else self.site.command("promote", "v2")
        self.can_roll_back = not self.can_roll_back
        self.check()

    @rule()
    def suspend_or_resume(self):
        self.site.command("resume" if self.is_suspended else "suspend", "--reason", "A review")
        self.is_suspended = not self.is_suspended
        self.check()

    @precondition(lambda self: not self.decided and not self.threshold)
    @rule(name=st.sampled_from(IDS))
    def come_back(self, name):
        self.site.deliver("history/03.csv", f"id,age,weight,sex,treatment,days\n{name},60,80,F,drug,\n")
        self.decided.add(name)
        self.score(with_history=True)

    def send(self, name, rows):
        lines = [f"{case},60,80,F,{egfr}" for case, egfr in rows.items()]
        last = [own for own in self.stored if own.name == name][-1:]
        if last and last[0].is_retracted and last[0].rows == rows:
            return
        self.site.deliver(f"cases/{name}", "\n".join(["id,age,weight,sex,egfr", *lines]))
        self.waiting.pop(name, None)
        self.waiting[name] = Delivery(name, rows)
        self.score()

    def score(self, with_history=False):
        rules = {"never": {"drug": f"egfr < {self.threshold}"}} if self.threshold else {}
        reading = {"reading": {"censored": {"egfr": "bound"}}} if self.threshold else {}
        self.site.configure(rules=rules, publish=PUBLISH, cases=reading)
        self.ever_ruled.append((len(self.stored), self.threshold))
        run_id, has_failed = str(uuid.uuid4()), True
        with suppress(InputError), runs.open_run(load_study(self.site.study), "score", run_id) as run:
            if with_history:
                acceptance.validate(run, ingestion.ingest(run, Layout.of(run.study, "history")))
            scoring.validate_cases(run, scoring.ingest_cases(run))
            if scored := scoring.score(run, rescore=False):
                scoring.write_decisions(run, scored)
            runs.publish(run)
            runs.mirror(run)
            has_failed = False
        assert has_failed == bool(self.refused)
        named = {case for delivery in self.waiting.values() for case in delivery.rows}
        self.held_up = self.held_up | (named & set(self.known)) if has_failed else self.held_up - named
        if not has_failed:
            for delivery in self.waiting.values():
                delivery.run_id, delivery.threshold = run_id, self.threshold
            self.stored, self.waiting = [*self.stored, *self.waiting.values()], {}
        self.check()

    def forbids(self, cell):
        return bool(self.threshold) and LEAST[cell] < self.threshold

    def check(self):
        standing = [delivery for delivery in self.stored if not delivery.is_retracted]
        unread = {self.refused, *self.held_up}
        decisions = dict(self.site.rows("SELECT case_id, decision FROM decisions"))
        advice = {row[0]: row[1:] for row in self.site.rows("SELECT case_id, option, withheld_because FROM advice")}
        assert set(advice) == set(decisions) == {case for delivery in standing for case in delivery.rows}
        for case, (option, because) in advice.items():
            cells = [delivery.rows[case] for delivery in standing if case in delivery.rows]
            if self.forbids(cells[-1]) or (case in unread and self.threshold):
                assert (decisions[case], option) == (None, None)
                self.seen["forbidden"] += 1
            elif self.is_certain(case, standing):
                causes = {"decided": case in self.decided, "pending": case in unread, "suspended": self.is_suspended}
                expected = next((cause for cause, holds in causes.items() if holds), None)
                assert (decisions[case], option, because) == ("drug", None if expected else "drug", expected)
                self.seen[expected] += 1
        wrong = "(option IS NULL) = (withheld_because IS NULL) OR (option IS NULL AND outcome_limit IS NOT NULL)"
        assert not self.site.count(f"advice WHERE {wrong}")
        assert self.mirror.lags(self.site) == []

    def is_certain(self, case, standing):
        """False where doubt may rightly withhold: the rule has changed, or the order of two values cannot be told."""
        own = [delivery for delivery in self.stored if case in delivery.rows]
        if {threshold for count, threshold in self.ever_ruled if count >= self.stored.index(own[0])} != {
            self.threshold
        }:
            return False
        last = [delivery for delivery in own if delivery in standing][-1]
        is_mixed = any(self.forbids(delivery.rows[case]) for delivery in own)
        is_repeat = any(d is not last and (d.name == last.name or d.rows == last.rows) for d in self.stored)
        in_one_run = sum(delivery.run_id == last.run_id for delivery in own) > 1
        is_restored = any(delivery.is_retracted for delivery in own)
        return not (is_mixed and (is_repeat or in_one_run)) and not is_restored


@pytest.fixture(scope="module")
def trained(tmp_path_factory, prefect_server):
    site = Site(tmp_path_factory.mktemp("trained"))
    site.configure()
    (site.folder / "cases").mkdir()
    for number, prefix in enumerate("RS", start=1):
        site.deliver(f"history/0{number}.csv", clinic(700, number, prefix))
        site.run()
    return site


def test_advice_equals_a_plain_model_and_nothing_forbidden_is_published(trained, monkeypatch):
    # The report is no part of this, and takes most of a command's time.
    monkeypatch.setattr("robustpol._report.page.write_report", lambda *_: None)
    seen = Counter()
    run_state_machine_as_test(
        lambda: Ward(trained, seen, monkeypatch),
        settings=settings(
            max_examples=int(os.environ.get("ROBUSTPOL_TEST_EXAMPLES", 6)),
            stateful_step_count=14,
            phases=[Phase.generate],
        ),
    )
    assert seen.keys() >= {"forbidden", None, "suspended"}
