"""An erasure reaches every table, label and model, and keeps the patient out afterwards."""

import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._core.errors import InputError
from robustpol._report import refresh_report
from robustpol._storage import open_published, open_warehouse
from robustpol._storage.erasing.labels import Placeholders
from robustpol._study import load_study
from tests.samples import FEATURES
from tests.sites import new_cases
from tests.steps import run_steps
from tests.storage.wards import NAME, PATIENT, PATIENTS, TOWN, traces


def test_their_case_and_labels_go_from_every_file_and_table_and_the_model_keeps_its_answers(ward):
    def answers():
        return RobustPolicy.load(ward.output / "models/v1").decide(new_cases(200)[FEATURES])

    with open_warehouse(ward.output) as warehouse:
        warehouse.connection.execute(
            "CREATE TABLE store.later_cases AS SELECT case_id FROM store.cases;"
            "CREATE TABLE store.later_patients AS SELECT patient_id FROM store.records;"
            "CREATE TABLE store.later_findings AS SELECT checks AS finding FROM store.models"
        )
    ward.command("suspend", "--reason", f"Ask {NAME} ({PATIENT})")
    assert ward.count(f"option_limits WHERE option = '{NAME}'")
    assert ward.count(f"run_notes WHERE contains(note, '{NAME}')")
    assert ("models/v1/manifest.json", TOWN) in traces(ward.output)
    before, decisions = answers(), ward.rows("SELECT case_id, decision FROM decisions WHERE case_id < 'Z' ORDER BY 1")

    assert "Erased 2 records and 1 case of 1 patient" in ward.command("erase", PATIENT, "--reason", f"{NAME} asked")
    with open_published(ward.output) as connection:
        refresh_report(load_study(ward.study), connection)
        for schema, name in connection.execute(
            "SELECT table_schema, table_name FROM information_schema.tables"
        ).fetchall():
            assert not any(
                text in repr(connection.execute(f"FROM {schema}.{name}").fetchall()) for text in (NAME, TOWN)
            )
    assert traces(ward.output) == []
    assert (ward.count("store.later_cases"), ward.count("store.later_patients")) == (39, 398)
    pd.testing.assert_frame_equal(answers(), before)

    ward.command("resume", "--reason", "Asked")
    ward.deliver("cases/02.csv", new_cases(2, 2, "D").assign(person=[PATIENT, "P1"]))
    assert run_steps(ward, learns=False, rescore=True).cases_scored == 40
    assert ward.rows("SELECT case_id, decision FROM decisions WHERE case_id < 'D' ORDER BY 1") == decisions
    assert (ward.count("decisions WHERE case_id = 'D00000'"), traces(ward.output)) == (0, [])
    assert "Recommend" in ward.command("explain", "C00001")


def test_a_label_that_is_a_plain_word_or_a_number_is_struck_only_where_it_is_a_label():
    stored = {"option": "other", "role": "other", "text": "No other has 'other' or 2024.", "values": ["2024", "F"]}
    assert Placeholders({"other": "aaaaaaaa", "2024": "bbbbbbbb"}).put_into(stored) == {
        "option": "[erased aaaaaa]",
        "role": "other",
        "text": "No other has '[erased aaaaaa]' or 2024.",
        "values": ["[erased bbbbbb]", "F"],
    }


@pytest.mark.parametrize("role", ["history", "cases"])
def test_a_study_that_stops_naming_the_patient_cannot_let_them_back_in(ward, role):
    ward.command("erase", PATIENT, "--reason", "Asked")
    ward.configure(**PATIENTS | {role: {}})
    with pytest.raises(InputError, match=rf'\[{role}\] no longer names .* patient = "person"'):
        run_steps(ward, learns=role == "history")
    assert traces(ward.output) == []


def test_cases_without_a_patient_are_owned_up_to_and_erased_once_the_study_names_one(ward):
    with open_warehouse(ward.output) as warehouse:
        warehouse.connection.execute(
            "UPDATE store.cases SET patient_id = NULL; UPDATE store.layouts "
            """SET settings = replace(settings, '"patient":"person"', '"patient":null') WHERE role = 'cases'"""
        )
    ward.configure(history=PATIENTS["history"])
    said = " ".join(ward.command("erase", PATIENT, "--reason", "Asked").split())
    assert "[cases] names no patient" in said
    assert "40 open cases without a patient" in said
    ward.configure(**PATIENTS)
    run_steps(ward, learns=False)
    assert (ward.count("advice"), ward.count(f"decision_history WHERE contains(case_id, '{PATIENT}')")) == (39, 0)
    assert traces(ward.output) == []
