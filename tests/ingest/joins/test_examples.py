"""Each example's study file, unedited, on tables of its kind."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.samples import real_file
from tests.sites import Site

EXAMPLES = Path(__file__).parents[3] / "examples"


def place(site, example, files=None):
    shutil.copy(EXAMPLES / example / "study.toml", site.study)
    for name, content in (files or {}).items():
        site.deliver(f"data/{name}", content)


def records(desk, columns):
    counts = desk.take_in()
    assert not counts.quarantined
    return desk.rows(f"SELECT record_id, decision, outcome, {columns} FROM records ORDER BY 1"), counts.waiting


# 1 starts on one drug and adds another, and 2 awaits a reading. 3 takes no such drug, and 4 and 5 a combination pill.
MEASURED = [(1, "2019-12-01", 170), (1, "2020-01-09", 160), (1, "2020-01-20", 155), (1, "2020-04-01", 148)]
MEASURED += [(person, "2020-01-10", 160) for person in range(2, 6)]
FIRST_DRUG = [("1", "lisinopril", -12, 60, 160)], 1


def test_omop_from_postgresql(desk, database, postgres, monkeypatch):
    database.execute(
        """
        CREATE TABLE concept AS SELECT * FROM (VALUES (1308216, 'lisinopril'), (974166, 'hydrochlorothiazide'),
            (7, 'losartan'), (42, 'aspirin'), (8532, 'FEMALE')) AS rows (concept_id, concept_name);
        CREATE TABLE person AS SELECT person_id, 1960 AS year_of_birth, 8532 AS gender_concept_id
            FROM generate_series(1, 5) AS person_id;
        CREATE TABLE drug_era AS SELECT person_id, drug_concept_id, date '2020-01-10' + days AS drug_era_start_date
            FROM (VALUES (1, 1308216, 0), (1, 42, 0), (1, 974166, 365), (2, 974166, 0), (3, 42, 0), (4, 1308216, 0),
                (4, 974166, 0), (5, 7, 0), (5, 974166, 0)) AS rows (person_id, drug_concept_id, days);
        CREATE TABLE measurement (person_id int, measurement_date date, value_as_number numeric,
            measurement_id serial, measurement_concept_id int DEFAULT 3004249);
        """
    )
    database.cursor().executemany("INSERT INTO measurement VALUES (%s, %s, %s)", MEASURED)
    monkeypatch.setenv("OMOP_URL", postgres)
    place(desk, "omop")
    assert records(desk, "age, systolic") == FIRST_DRUG


def test_omop_from_csv_files(desk):
    drugs = ["lisinopril 10 MG", "hydrochlorothiazide 25 MG", "aspirin 81 MG", "hydrochlorothiazide / losartan"]
    taken = [
        (1, 0, 2020),
        (1, 2, 2020),
        (1, 1, 2021),
        (2, 1, 2020),
        (3, 2, 2020),
        (4, 0, 2020),
        (4, 1, 2020),
        (5, 3, 2020),
    ]
    measured = pd.DataFrame(MEASURED, columns=["person_id", "measurement_date", "value_as_number"])
    files = {
        "PERSON.csv": pd.DataFrame({"person_id": range(1, 6), "year_of_birth": 1960, "gender_concept_id": 8532}),
        "CONCEPT.csv": pd.DataFrame({"concept_id": range(4), "concept_name": drugs}),
        "DRUG_EXPOSURE.csv": "person_id,drug_concept_id,drug_exposure_start_date\n"
        + "".join(f"{person},{drug},{year}0110\n" for person, drug, year in taken),
        "MEASUREMENT.csv": measured.assign(measurement_concept_id=3004249),
    }
    place(desk, "omop-csv", files)
    assert records(desk, "age, systolic") == FIRST_DRUG


def test_the_synthea_sample_is_read_from_its_archive(desk):
    archive = real_file("Synthea27Nj_5.4.zip")
    desk.study.write_text((EXAMPLES / "omop-csv/study.toml").read_text().replace('"data/', f'"{archive}/'))
    counts = desk.take_in()
    with zipfile.ZipFile(archive) as packed:
        drugs, concepts = (pd.read_csv(packed.open(name)) for name in ("DRUG_EXPOSURE.csv", "CONCEPT.csv"))
    drugs = drugs.merge(concepts, left_on="drug_concept_id", right_on="concept_id")
    assert (counts.read > 0, counts.quarantined, desk.notes) == (True, 0, "")
    for person, drug in desk.rows("SELECT record_id::INT, decision FROM store.current_records"):
        assert drugs[drugs.person_id == person].concept_name.str.startswith(drug).any()


def test_fhir_bulk_export(desk):
    def lines(*entries):
        return "".join(json.dumps(entry) + "\n" for entry in entries)

    def visit(name, setting, start, end):
        period = {"start": f"2020-{start}:00:00-05:00", "end": f"2020-{end}:00:00-05:00"}
        return {"id": name, "class": {"code": setting}, "subject": {"reference": "Patient/p"}, "period": period}

    noted = ("2019-01-01", "2020-01-02T02:00:00Z", "2020-01-02T04:00:00Z")
    files = {
        "Patient.000.ndjson": lines({"id": "p", "gender": "female", "birthDate": "1960-01-10"}),
        "Encounter.000.ndjson": lines(visit("a", "EMER", "01-01T22", "01-01T23"), visit("x", "AMB", *["05-01T08"] * 2)),
        "Encounter.001.ndjson": lines(visit("b", "IMP", "01-20T08", "01-25T08"), visit("c", "IMP", *["04-20T08"] * 2)),
        "Condition.000.ndjson": lines(*({"subject": {"reference": "Patient/p"}, "recordedDate": at} for at in noted)),
    }
    place(desk, "fhir", files)
    assert records(desk, "age, conditions") == ([("a", "EMER", 1, 59, 2), ("b", "IMP", 0, 60, 3)], 1)


def test_the_fhir_sample_is_read(desk):
    files = {
        name: real_file(f"fhir/{name}") for name in (f"{k}.000.ndjson" for k in ("Patient", "Encounter", "Condition"))
    }
    place(desk, "fhir", {name: path.read_bytes() for name, path in files.items()})
    visits = map(json.loads, files["Encounter.000.ndjson"].read_text().splitlines())
    found, waiting = records(desk, "age")
    assert len(found) + waiting == sum(visit["class"]["code"] in ("EMER", "IMP") for visit in visits)
    assert {outcome for _, _, outcome, _ in found} == {0, 1}


def test_mimic_style_admissions_with_labs(desk):
    files = {
        "admissions.csv": "subject_id,hadm_id,dischtime,admission_type,hospital_expire_flag\n"
        "1,11,2152-01-04 20:00:00,URGENT,0\n1,12,2153-01-02 08:00:00,URGENT,1\n1,13,2154-01-02 08:00:00,URGENT,0\n",
        "patients.csv": "subject_id,gender,anchor_age,anchor_year\n1,F,60,2150\n",
        "prescriptions.csv": "hadm_id,starttime,drug\n11,2152-01-01 08:00:00,Famotidine (IV)\n"
        "11,2152-01-02 08:00:00,Pantoprazole\n12,2153-01-01 08:00:00,Pantoprazole\n13,2154-01-01 08:00:00,Aspirin\n",
        "labevents.csv": "hadm_id,itemid,charttime,value,valuenum\n11.0,50912,2152-01-01 06:00:00,___,0.9\n"
        "11.0,50912,2152-01-01 07:00:00,1.1,1.1\n11.0,50912,2152-01-01 09:00:00,3,3\n,51222,2152-01-01 07:00:00,9,9\n",
    }
    place(desk, "mimic", files)
    expected = [("11", "famotidine", 3.5, 62, 1.1, False), ("12", "pantoprazole", 1, 63, None, True)]
    assert records(desk, "age, creatinine, is_worst") == (expected, 0)


def test_a_longitudinal_redcap_export_runs_to_decisions(tmp_path, prefect_server):
    rng, ids = np.random.default_rng(0), np.arange(1, 421)
    baseline = pd.DataFrame({"record_id": ids, "redcap_event_name": "baseline_arm_1", "redcap_repeat_instrument": None})
    baseline = baseline.assign(
        age=["UNK", *rng.integers(20, 80, 419)],
        sex=rng.integers(1, 3, 420),
        history___1=rng.integers(0, 2, 420),
        history___2=rng.integers(0, 2, 420),
        pain=rng.integers(40, 80, 420),
        treatment=[*rng.choice(["1", "2"], 400), *[None] * 20],
    )
    after = (baseline.pain - 20 * (baseline.treatment == "2") + rng.integers(-10, 10, 420))[:390]
    later = pd.DataFrame({"record_id": ids[:390], "redcap_event_name": "month_3_arm_1", "pain": after})
    repeats = baseline[["record_id", "redcap_event_name"]].assign(redcap_repeat_instrument="medication")
    site = Site(tmp_path)
    place(
        site,
        "redcap",
        {"export.csv": pd.concat([baseline, repeats, later], ignore_index=True).sort_values("record_id")},
    )
    summary = site.run()
    assert (summary.rows["history"].accepted, summary.rows["history"].waiting) == (390, 10)
    assert site.rows("SELECT avg(outcome) FROM records") == [(pytest.approx(after.mean()),)]
    assert site.rows("SELECT decision::DOUBLE, count(*) FROM decisions GROUP BY 1") == [(2, 20)]
