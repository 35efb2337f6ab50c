"""Survival data as people code it, from `init` to `check`."""

import tomllib

import numpy as np
import pytest

from robustpol._core.errors import RobustpolError
from robustpol._experiments.simulations.traps import late_drug
from robustpol._pipeline import dry_run
from robustpol._study import load_study
from tests.cli.test_init_and_check import init
from tests.samples import clinic
from tests.sites import Site

ROWS = 300
ENDING = np.resize([0, 1, 1, 2, 1], ROWS)
TIME = {"outcome": "time", "outcome_kind": "time", "horizon": 200, "lower_is_better": False}


def survival(**columns):
    return clinic(ROWS).drop(columns="days").assign(time=np.random.default_rng(0).integers(1, 400, ROWS), **columns)


def check(folder, frame, keys, **study):
    site = Site(folder)
    site.deliver("history/01.csv", frame)
    site.configure(history=keys, cases=None, **study)
    return dry_run(load_study(site.study))


def labels(*names):
    return np.array(names)[ENDING]


@pytest.mark.parametrize(
    ("name", "values", "keys", "remedy"),
    [
        ("CNSR", labels(1, 0, 1), {"event": "CNSR"}, 'censored = "CNSR"'),
        ("Censorship", labels("yes", "no", "yes"), {"event": "Censorship"}, 'censored = "Censorship"'),
        ("died", labels(0, 1, 0), {"censored": "died"}, 'event = "died"'),
        ("status", labels(1, 2, 1), {"event": "status"}, "coded 1 and 2"),
        ("status", labels(1, 2, 1), {"event": "status", "event_values": [1]}, "coded 1 and 2"),
        ("lost", labels(1, 2, 1), {"censored": "lost"}, "is never 0"),
        ("lost", labels("Y", "", "Y"), {"censored": "lost"}, "blank_means_no"),
    ],
)
def test_a_coding_that_suggests_the_opposite_is_refused_with_its_remedy(tmp_path, name, values, keys, remedy):
    assert remedy in " ".join(check(tmp_path, survival(**{name: values}), TIME | keys).problems)


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        (labels(3, 0, 1), {"censored": "flag"}),
        (labels("TRUE", "false", "Censored"), {"censored": "flag"}),
        (labels("Y", "", "Y"), {"censored": "flag", "blank_means_no": True}),
        (labels(1, 2, 1), {"event": "flag", "event_values": [2]}),
        (labels(0, 1, 2), {"event": "flag", "competing_values": [2]}),
        (labels(1, 0, 2), {"censored": "flag", "competing_values": [2]}),
        (labels("alive", "dead", "withdrew"), {"event": "flag", "event_values": ["dead"]}),
        (labels("a", "b", "c"), {"event": "flag", "event_values": ["b"], "no_event_values": ["a", "c"]}),
    ],
)
def test_each_coding_gives_the_same_events_and_no_question(tmp_path, values, keys):
    findings = check(tmp_path, survival(flag=values), TIME | keys)
    assert not findings.problems
    assert not [note for note in findings.summary.notes if "competing_values" in note]
    assert [own[-1][:5] for own in findings.sources[0].columns if own[1] == "event"] == ["60.0%"]


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        (labels(0, 1, 2), {"event_values": [1]}),
        (labels(0, 2, 1), {"event_values": [2]}),
        (labels("died", "readmitted", "died"), {"event_values": ["readmitted"]}),
        (np.where(np.arange(ROWS) < 10, 2, ENDING % 2), {}),
    ],
)
def test_a_third_ending_is_asked_about(tmp_path, values, keys):
    notes = check(tmp_path, survival(flag=values), TIME | {"event": "flag"} | keys).summary.notes
    assert any("ending that the study does not explain" in note for note in notes)


def test_a_checkbox_on_a_form_that_nobody_filled_in_is_named_and_its_remedy_works(tmp_path):
    is_filled = np.arange(ROWS) % 3 > 0
    frame = clinic(ROWS).assign(
        intake_complete=0, harms___2=(is_filled & (ENDING == 0)) * 1, visit_complete=2 * is_filled
    )
    (note,) = check(tmp_path, frame, {"outcome": "harms___2", "outcome_kind": "event"}).summary.notes
    assert "100 rows 'visit_complete'" in note
    findings = check(
        tmp_path, frame, {"outcome": "harm", "outcome_kind": "event"}, derived={"harm": note.split('"')[1]}
    )
    assert findings.summary.rows["history"].waiting == 100


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"assigned_at": "given", "decided_at": "seen"}, "assigned_at needs to know when the outcome came"),
        (TIME | {"event": "e", "assigned_at": "given"}, "assigned_at needs decided_at"),
        ({"grace_days": 2}, "grace_days needs assigned_at"),
        ({"competing_values": [2]}, "competing_values says how a time ended"),
        ({"outcome_kind": "event", "censored": "c"}, "censored says how a time ended"),
        (TIME | {"event": "e", "censored": "c"}, "censored takes the place of event"),
        ({"outcome_kind": "event", "outcome_order": ["a", "b"]}, "has no outcome_order"),
        ({"outcome_order": ["a", "b"], "lower_is_better": False}, "best label first"),
        ({"site": "age"}, "'age' is used twice"),
    ],
)
def test_a_key_that_makes_no_sense_is_refused_by_name(tmp_path, keys, named):
    with pytest.raises(RobustpolError, match=named):
        check(tmp_path, clinic(20), keys)


def draft(folder, frame, outcome, **wishes):
    frame.to_csv(folder / "a.csv", index=False)
    study = tomllib.loads(init(folder / "a.csv", "treatment", outcome, folder, **wishes))
    assert not dry_run(load_study(folder / "study.toml")).problems
    return study, {*study["features"]["numeric"], *study["features"]["categorical"]}


@pytest.mark.parametrize(
    ("time", "columns", "keys"),
    [
        ("AVAL", {"CNSR": labels(2, 0, 1), "EVNTDESC": labels("a", "b", "c")}, {"censored": "CNSR"}),
        ("time", {"status": ENDING}, {"event": "status", "event_values": ["1"], "competing_values": ["2"]}),
        ("time", {"status": labels(1, 2, 1)}, {"event_values": ["2"], "no_event_values": ["1"]}),
        (
            "OS_MONTHS",
            {"PFS_STATUS": labels(0, 1, 1), "PFS_DAYS": range(ROWS, 0, -1), "OS_STATUS": labels(0, 1, 0)},
            {"event": "OS_STATUS"},
        ),
    ],
)
def test_init_drafts_survival_as_a_time_and_keeps_no_outcome_as_a_feature(tmp_path, capsys, time, columns, keys):
    frame = survival(smoking_status=labels("never", "past", "now")[::-1], **columns).rename(columns={"time": time})
    frame.loc[:2, time] = -1
    study, features = draft(tmp_path, frame, time)
    assert (keys | {"outcome_kind": "time", "lower_is_better": False}).items() <= study["history"].items()
    assert features == {"age", "weight", "sex", "smoking_status"}
    said = capsys.readouterr().out
    assert "is below 0 in 3 rows" in said
    assert ("What do '1', '2' mean" in said) or "competing_values" not in keys


def test_init_finds_the_date_of_a_late_option_and_what_only_its_patients_have(tmp_path):
    frame = late_drug(1.0, np.random.default_rng(0), ROWS).rename(columns={"days": "time"})
    study, features = draft(tmp_path, frame.assign(dose=frame.z0.round().where(frame.treatment == "drug")), "time")
    assert (study["history"]["assigned_at"], features) == ("first_dose", {"z0", "z1", "z2", "z3"})


@pytest.mark.parametrize("is_fixed", [True, False])
def test_init_drafts_the_site_and_the_usual_care(tmp_path, is_fixed):
    hospital = np.arange(ROWS) % 14
    arm = hospital % 2 if is_fixed else np.random.default_rng(0).integers(2, size=ROWS)
    study, _ = draft(
        tmp_path, clinic(ROWS).assign(hospital=hospital, treatment=np.array(["0_Placebo", "bundle"])[arm]), "days"
    )
    assert (study["history"]["site"], study["rules"]["usual"]) == ("hospital", "0_Placebo")
    assert ("hospital" in study["features"]["categorical"]) != is_fixed


def test_init_drafts_a_numbered_scale(tmp_path):
    order = ["0 - none", "1 - slight", "2 - moderate", "10 - dead"]
    study, _ = draft(tmp_path, clinic(ROWS).assign(days=np.resize(order[::-1], ROWS)), "days")
    assert study["history"]["outcome_order"] == order


def test_check_warns_of_a_decision_at_discharge_and_of_harm_that_a_landmark_hides(tmp_path):
    notes = check(tmp_path, clinic(ROWS).rename(columns={"treatment": "DischargeDrug"}), {"decision": "DischargeDrug"})
    assert "named like one that is taken at discharge" in " ".join(notes.summary.notes)

    frame = late_drug(1.0, np.random.default_rng(0), 2000)
    keys = TIME | {
        "outcome": "days",
        "event": "died",
        "decided_at": "admitted",
        "assigned_at": "first_dose",
        "grace_days": 25,
    }
    features = {"numeric": ["z0"], "categorical": []}
    assert "did worse" not in " ".join(check(tmp_path, frame, keys, features=features).summary.notes)
    is_fatal = frame.first_dose.notna() & (frame.index % 5 == 0)
    operated = frame.assign(
        days=frame.days.mask(is_fatal, (frame.first_dose - frame.admitted).dt.days), died=frame.died | is_fatal
    )
    assert "did worse" in " ".join(check(tmp_path, operated, keys, features=features).summary.notes)
    assert "Set time_unit" in " ".join(
        check(
            tmp_path,
            frame.assign(days=frame.days / 365).rename(columns={"days": "time"}),
            keys | {"outcome": "time"},
            features=features,
        ).problems
    )
