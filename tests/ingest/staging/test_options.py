import re
import tomllib

import pytest

from robustpol._ingest.staging.options import option_doubts
from tests.samples import clinic


def doubts(*labels, column="drug"):
    return " ".join(option_doubts(column, dict.fromkeys(labels, 10)))


@pytest.mark.parametrize(
    "label",
    ["SCREEN FAILURE", "Scrnfail", "9. Not randomised", "Not Assigned", "Withdrew consent", "No matching concept"],
)
def test_a_label_that_is_no_treatment_is_questioned(label):
    assert f"'{label}' (10 records) seems to name no treatment" in doubts("Active", label)


def test_the_rest_is_questioned_only_where_it_is_not_one_side_of_the_comparison():
    assert not doubts("Treated", "Not treated") + doubts("Statin", "Other") + doubts("A", "B", "Not treated")
    assert "'Other'" in doubts("A", "B", "Other")
    assert "'Not Treated'" in doubts("A", "B", "Not Treated", column="ACTARM")


@pytest.mark.parametrize(
    "labels",
    [
        ("Warfarin", "Warfarin."),
        ("Warfarin", "\uff37\uff41\uff52\uff46\uff41\uff52\uff49\uff4e"),
        ("Warfarin", "Warfrain", "Warfarine"),
        ("Cefalexin", "Cephalexin", "Céfalexine"),
        ("Co-amoxiclav", "Coamoxiclav", "Co amoxiclav"),
        ("Metformin", "Metformin HCl"),
        ("Aspirin 75 mg", "Aspirin 75mg"),
    ],
)
def test_spellings_of_one_drug_are_listed(labels):
    found = doubts("Placebo", *labels)
    assert "spellings of one option" in found
    assert all(f"'{label}'" in found for label in labels)
    assert "Placebo" not in found


def test_options_that_differ_on_purpose_are_left_alone():
    labels = (
        "prednisone, prednisolone, citalopram, escitalopram, omeprazole, esomeprazole, nifedipine, nimodipine, "
        "vinblastine, vincristine, metoprolol succinate, metoprolol tartrate, sodium chloride, potassium chloride, "
        "1.5 mg, 15 mg, <5, >5, ER+, ER-, ER, Lev, Lev+5FU, Arm A, Arm B, TreatmentA, TreatmentB, cohorta, cohortb, "
        "Phase II, Phase III, RHC, No RHC, IV, IM, 0, 1, -1, typical, atypical, hypertonic, hypotonic, Placebo, "
        "No treatment, None, Observation, Withdrawal of therapy, abduction, adduction"
    )
    assert not doubts(*labels.split(", "))


def test_the_remedies_work_as_they_are_printed_and_span_deliveries(desk):
    desk.read(clinic(30).assign(treatment=["Heparin", "Apixaban"] * 15))
    assert not desk.warnings
    desk.read(clinic(30, prefix="S").assign(treatment=["Heparine", "Apixaban.", "Screen failure"] * 10), "02.csv")
    keys = tomllib.loads("\n".join(re.findall(r'\w+ = "[^"]*"', desk.warnings)))
    desk.configure(history={"include_when": keys["include_when"]}, derived={"treatment": keys["treatment"]})
    desk.take_in()
    assert desk.rows("SELECT decision, count(*) FROM records GROUP BY 1 ORDER BY 1") == [
        ("Apixaban", 25),
        ("Heparin", 25),
    ]
    assert not desk.warnings


def test_a_study_that_lists_its_options_is_not_questioned(desk):
    desk.read(clinic(30).assign(treatment=["A", "B", "Other"] * 10), history={"options": ["A", "B", "Other"]})
    assert not desk.warnings
