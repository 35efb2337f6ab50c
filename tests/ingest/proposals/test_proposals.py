"""The first draft is safe, and check shows enough to spot a misread."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from robustpol._cli.check import run_check
from tests.cli.test_init_and_check import init
from tests.samples import ACTG175, NHEFS, RHC, clinic, real_file
from tests.sites import Site

ROWS = 400


def admissions():
    rng, frame = np.random.default_rng(0), clinic(ROWS)
    person = rng.integers(0, 60, ROWS)

    def of_person(pattern):
        return [pattern.format(n=n) for n in person]

    def flag():
        return rng.choice(["yes", "no"], ROWS)

    frame["days"] = frame.days.mask(frame.index < 20)
    personal = {
        "patient_nbr": 8_000_000 + 1237 * person,
        "LastName": of_person("Family{n}"),
        "who": [["Mary Smith", "John Okafor", "Anna Berg", "Tariq Khan", "Ines Duarte"][n % 5] for n in person],
        "tel": 5_550_000 + person,
        "reach": of_person("(555) 010-{n:04}"),
        "login": of_person("p{n}@example.org"),
        "home": of_person("{n} Mill Road"),
        "nhs_number": rng.permutation(ROWS) + 10**9,
    }
    later = {
        "discharge_disposition": rng.choice(["Home", "Rehab"], ROWS),
        "Readmitted30": flag(),
        "postop_infection": flag(),
        "hba1c_6m": rng.normal(7, 1, ROWS).round(1),
        "total_charges": rng.gamma(2, 9000, ROWS).round(),
        "hours": (24 * frame.days).fillna(50),
        "mood": pd.Series(flag()).mask(frame.days.isna()),
    }
    fine = {
        "drug_name": rng.choice(["Aspirin", "Vitamin D", "Folic Acid"], ROWS),
        "hospital": rng.choice(["St Mary", "St John", "St Thomas"], ROWS),
        "has_phone": flag(),
        "prior_readmission": flag(),
        "postmenopausal": flag(),
        "mortality_risk": rng.random(ROWS).round(2),
        "visits_12m": rng.poisson(5, ROWS),
        "haematocrit": rng.uniform(20, 50, ROWS).round(7),
        "platelets": rng.integers(150_000, 400_000, ROWS),
    }
    return (
        frame.assign(**personal, **later, **fine, ref=rng.integers(10**7, 10**8, ROWS // 2).repeat(2)),
        personal,
        later,
        fine,
    )


def test_init_leaves_out_people_and_hindsight_with_reasons_and_proposes_the_patient(tmp_path):
    frame, personal, later, fine = admissions()
    frame[[*frame.columns[1:], "id"]].to_csv(tmp_path / "a.csv", index=False)
    text = init(tmp_path / "a.csv", "treatment", "days", tmp_path)
    study, reasons = tomllib.loads(text), dict(re.findall(r'^#   "(.*)": (.*)', text, re.MULTILINE))
    assert {*study["features"]["numeric"], *study["features"]["categorical"]} == {"age", "weight", "sex", *fine}
    assert {name for name, reason in reasons.items() if "identifies a person" in reason} == set(personal)
    assert {name for name, reason in reasons.items() if "after the decision" in reason} == set(later)
    assert "like an id" in reasons["ref"]
    assert (study["history"]["id"], study["history"]["patient"]) == ("id", "patient_nbr")


@pytest.mark.parametrize(
    ("real", "later"), [(NHEFS, {"wt82", "death", "yrdth"}), (RHC, {"dschdte", "dth30"}), (ACTG175, {"offtrt", "cens"})]
)
def test_the_draft_of_published_data_keeps_the_baseline_features(tmp_path, real, later):
    features = tomllib.loads(init(real_file(real.file), real.decision, real.outcome, tmp_path))["features"]
    kept = {*features["numeric"], *features["categorical"]}
    assert set(real.features) - kept <= {"zprior"}
    assert not kept & later


def test_the_draft_keeps_the_order_of_day_and_month_for_later_extracts(tmp_path):
    seen = pd.date_range("2025-01-01", periods=100).strftime("%d/%m/%Y")
    clinic(100).assign(admitted=seen).to_csv(tmp_path / "a.csv", index=False)
    assert tomllib.loads(init(tmp_path / "a.csv", "treatment", "days", tmp_path))["reading"] == {
        "date_format": "%d/%m/%Y"
    }


@pytest.mark.parametrize(
    ("columns", "note", "has_date"),
    [
        ({"admitted": pd.date_range("2120-03-01", periods=100, freq="300D")}, "100 dates .* look shifted", False),
        ({"admit_year": np.arange(2110, 2210)}, "look shifted", False),
        ({"admitted": ["2024-03", *pd.date_range("2024-03-02", periods=99).astype(str)]}, "partial dates: 1 ", True),
        ({"admitted": pd.date_range("2024-03-02", periods=100, tz="Asia/Tokyo")}, "Set timezone", True),
        ({"treatment": ["Drug", "Drug.", "Placebo", "Screen failure"] * 25}, "(?s)no treatment.*spellings", False),
    ],
)
def test_init_questions_dates_and_options(tmp_path, capsys, columns, note, has_date):
    clinic(100).assign(**columns).to_csv(tmp_path / "a.csv", index=False)
    study = tomllib.loads(init(tmp_path / "a.csv", "treatment", "days", tmp_path))
    assert re.search(note, capsys.readouterr().out)
    assert ("decided_at" in study["history"]) == has_date


def test_check_shows_extremes_commonest_values_and_the_range_of_dates(tmp_path, capsys):
    site, frame = Site(tmp_path), clinic(100).assign(sex=["F"] * 70 + ["M"] * 30, weight=[0] * 10 + [*range(51, 141)])
    site.deliver("history/01.csv", frame.assign(came=pd.date_range("2025-01-01", periods=100).strftime("%d.%m.%Y")))
    site.configure(cases=None, derived={"age": "year(came) - 1960"})
    run_check(site.study)
    shown = " ".join(capsys.readouterr().out.split())
    assert "0 to 140; commonest 0 (10.0%)" in shown
    assert "2 distinct: F (70%), M (30%)" in shown
    assert "came in an expression date 0.0% 2025-01-01 to 2025-04-10" in shown
    assert "R000" not in shown
