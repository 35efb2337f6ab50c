"""Each example's study file, unedited, on tables of its kind."""

import json
import re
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
    assert not desk.warnings
    return desk.rows(f"SELECT record_id, decision, outcome, {columns} FROM records ORDER BY 1"), counts.waiting


# 1 starts on one drug and adds another, and 2 awaits a reading. 3 takes no such drug, and 4 and 5 a combination pill.
# 6 came under observation a month before, perhaps already on the drug. 7 dies before any reading, and 8 after a good
# one. 9 had another drug of the kind, recorded by its ingredient alone. 10 dies years later.
MEASURED = [(1, "2019-12-01", 170), (1, "2020-01-09", 160), (1, "2020-01-20", 155), (1, "2020-04-01", 148)]
MEASURED += [(person, "2020-01-10", 160) for person in range(2, 11)]
MEASURED += [(person, "2020-04-01", 130) for person in (3, 4, 5, 6, 8, 9, 10)]
OBSERVED = [(person, "2019-12-10" if person == 6 else "2015-01-01", "2024-01-01") for person in range(1, 11)]
DIED = [(7, "2020-02-01"), (8, "2020-05-01"), (10, "2023-01-01")]
FIRST_DRUG = [
    ("1", "lisinopril", -12, 60, 160, False),
    ("10", "lisinopril", -30, 60, 160, False),
    ("7", "lisinopril", None, 60, 160, True),
    ("8", "lisinopril", -30, 60, 160, True),
]


def test_omop_from_postgresql(desk, database, postgres, monkeypatch):
    database.execute(
        """
        CREATE TABLE concept AS SELECT * FROM (VALUES (1308216, 'lisinopril'), (974166, 'hydrochlorothiazide'),
            (7, 'losartan'), (9, 'Carvedilol'), (42, 'aspirin'), (8532, 'FEMALE')) AS rows (concept_id, concept_name);
        CREATE TABLE person AS SELECT person_id, 1960 AS year_of_birth, 8532 AS gender_concept_id
            FROM generate_series(1, 10) AS person_id;
        CREATE TABLE drug_era AS SELECT person_id, drug_concept_id, date '2020-01-10' + days AS drug_era_start_date
            FROM (VALUES (1, 1308216, 0), (1, 42, 0), (1, 974166, 365), (2, 974166, 0), (3, 42, 0), (4, 1308216, 0),
                (4, 974166, 0), (5, 7, 0), (5, 974166, 0), (9, 9, -400)
                UNION ALL SELECT generate_series(6, 10), 1308216, 0) AS rows (person_id, drug_concept_id, days);
        CREATE TABLE measurement (person_id int, measurement_date date, value_as_number numeric,
            measurement_id serial, measurement_concept_id int DEFAULT 3004249);
        CREATE TABLE observation_period (person_id int, observation_period_start_date date,
            observation_period_end_date date);
        CREATE TABLE death (person_id int, death_date date);
        """
    )
    for table, rows in (("measurement", MEASURED), ("observation_period", OBSERVED), ("death", DIED)):
        database.cursor().executemany(f"INSERT INTO {table} VALUES ({', '.join(['%s'] * len(rows[0]))})", rows)
    monkeypatch.setenv("OMOP_URL", postgres)
    place(desk, "omop")
    assert records(desk, "age, systolic, is_worst") == (FIRST_DRUG, 1)


def test_omop_from_csv_files(desk):
    drugs = ["lisinopril 10 MG", "hydrochlorothiazide 25 MG", "aspirin 81 MG", "hydrochlorothiazide / losartan"]
    drugs += ["lisinopril", "ramipril"]
    taken = [(1, 0, 2020), (1, 2, 2020), (1, 1, 2021), (2, 1, 2020), (3, 2, 2020), (4, 0, 2020), (4, 1, 2020)]
    taken += [(5, 3, 2020), (9, 5, 2018), *((person, 4, 2020) for person in range(6, 11))]
    measured = pd.DataFrame(MEASURED, columns=["person_id", "measurement_date", "value_as_number"])
    ends = ["observation_period_start_date", "observation_period_end_date"]
    files = {
        "PERSON.csv": pd.DataFrame({"person_id": range(1, 11), "year_of_birth": 1960, "gender_concept_id": 8532}),
        "OBSERVATION_PERIOD.csv": pd.DataFrame(OBSERVED, columns=["person_id", *ends]),
        "DEATH.csv": pd.DataFrame(DIED, columns=["person_id", "death_date"]),
        "CONCEPT.csv": pd.DataFrame({"concept_id": range(6), "concept_name": drugs}),
        "DRUG_EXPOSURE.csv": "person_id,drug_concept_id,drug_exposure_start_date\n"
        + "".join(f"{person},{drug},{year}0110\n" for person, drug, year in taken),
        "MEASUREMENT.csv": measured.assign(measurement_concept_id=3004249),
    }
    place(desk, "omop-csv", files)
    assert records(desk, "age, systolic, is_worst") == (FIRST_DRUG, 1)


def test_the_synthea_sample_is_read_from_its_archive(desk):
    archive = real_file("Synthea27Nj_5.4.zip")
    desk.study.write_text((EXAMPLES / "omop-csv/study.toml").read_text().replace('"data/', f'"{archive}/'))
    counts = desk.take_in()
    with zipfile.ZipFile(archive) as packed:
        drugs, concepts = (pd.read_csv(packed.open(name)) for name in ("DRUG_EXPOSURE.csv", "CONCEPT.csv"))
    drugs = drugs.merge(concepts, left_on="drug_concept_id", right_on="concept_id")
    assert (counts.read > 0, counts.quarantined) == (True, 0)
    assert not re.sub(
        r"query on \[tables\]: in the join of .*? matched, and [\d,]+ of the second's [\d,]+\. ?", "", desk.notes
    )
    for person, drug in desk.rows("SELECT record_id::INT, decision FROM store.current_records"):
        assert drugs[drugs.person_id == person].concept_name.str.startswith(drug).any()


def lines(entries):
    return "".join(json.dumps(entry) + "\n" for entry in entries)


def encounter(name, setting, start, end, status="finished", prefix="Patient/", **more):
    """One of the patient whose id is the name's first letter."""
    period = {"start": f"2020-{start}:00:00-05:00", "end": f"2020-{end}:00:00-05:00"}
    who = {"reference": prefix + name[0]}
    return {"id": name, "status": status, "class": {"code": setting}, "subject": who, "period": period, **more}


def test_fhir_bulk_export(desk):
    expired = {"hospitalization": {"dischargeDisposition": {"coding": [{"code": "exp"}]}}}
    further = [
        encounter("a2", "IMP", "01-20T08", "01-25T08", prefix="urn:uuid:"),  # comes back
        encounter("b2", "IMP", "01-01T23", "01-05T08"),  # is admitted, and then moves to another ward
        encounter("b3", "IMP", "01-05T08", "01-09T08"),
        encounter("c2", "IMP", "01-02T00", "01-04T08"),  # dies in hospital
        encounter("d2", "IMP", "01-02T00", "01-04T08", **expired),  # so too, by the encounter alone
        encounter("e2", "IMP", "01-02T00", "01-03T08", "cancelled"),
        encounter("e3", "EMER", "01-10T08", "01-10T09", "entered-in-error"),
        encounter("e4", "AMB", "12-01T08", "12-01T09", "planned"),
        encounter("i1", "EMER", "02-20T08", "02-20T09"),  # is too recent to tell
        encounter("i2", "AMB", "03-01T08", "03-01T09"),
    ]
    # f dies at home, g in the department, and h at a time unknown.
    deaths = {"c": "2020-01-04T08:00:00-05:00", "f": "2020-01-15", "g": "2020-01-01T22:30:00-05:00"}
    patients = [
        {"id": name, "gender": "female", "birthDate": "1960-01-10"}
        | ({"deceasedDateTime": deaths[name]} if name in deaths else {"deceasedBoolean": name == "h"})
        for name in "abcdefghi"
    ]
    noted = [{"subject": {"reference": "urn:uuid:a"}, "recordedDate": day} for day in ("2019-01-01", "2020-01-01")]
    noted.append(noted[0] | {"verificationStatus": {"coding": [{"code": "refuted"}]}})
    files = {
        "Patient.000.ndjson": lines(patients),
        "Encounter.000.ndjson": lines(encounter(f"{name}1", "EMER", "01-01T22", "01-01T23") for name in "abcdefgh"),
        "Encounter.001.ndjson": lines(further),
        "Condition.000.ndjson": lines(noted),
    }
    place(desk, "fhir", files)
    fates = [
        ("a1", "EMER", 1),
        ("b1", "IMP", 0),
        ("c1", "IMP", 1),
        ("d1", "IMP", 1),
        ("e1", "EMER", 0),
        ("f1", "EMER", 1),
    ]
    assert records(desk, "age, conditions") == ([(*fate, 59, fate[0] == "a1") for fate in fates], 2)


def test_a_fhir_export_in_which_nobody_died(desk):
    visits = [encounter("a1", "EMER", "01-01T22", "01-01T23"), encounter("a2", "AMB", "05-01T08", "05-01T09")]
    files = {
        "Patient.ndjson": lines([{"id": "a", "gender": "male", "birthDate": "1960"}]),
        "Encounter.ndjson": lines(visits),
        "Condition.ndjson": lines([{"subject": {"reference": "Patient/a"}, "recordedDate": "2019-01-01"}]),
    }
    place(desk, "fhir", files)
    assert records(desk, "age, conditions") == ([("a1", "EMER", 0, 60, 1)], 0)


def test_the_fhir_sample_is_read(desk):
    files = {
        name: real_file(f"fhir/{name}") for name in (f"{k}.000.ndjson" for k in ("Patient", "Encounter", "Condition"))
    }
    place(desk, "fhir", {name: path.read_bytes() for name, path in files.items()})
    visits = map(json.loads, files["Encounter.000.ndjson"].read_text().splitlines())
    found, waiting = records(desk, "age")
    assert len(found) + waiting == sum(visit["class"]["code"] == "EMER" for visit in visits)
    assert {outcome for _, _, outcome, _ in found} == {0, 1}


def test_mimic_style_admissions_with_labs(desk):
    """The sample of 07:30 is taken before the order, and its result comes after it."""
    results = [("06:00", "06:30", 0.9), ("07:00", "07:40", 1.1), ("07:30", "08:20", 4), ("09:00", "09:30", 3)]
    files = {
        "admissions.csv": "subject_id,hadm_id,dischtime,admission_type,hospital_expire_flag\n"
        "1,11,2152-01-04 20:00:00,URGENT,0\n1,12,2153-01-02 08:00:00,URGENT,1\n1,13,2154-01-02 08:00:00,URGENT,0\n",
        "patients.csv": "subject_id,gender,anchor_age,anchor_year\n1,F,60,2150\n",
        "prescriptions.csv": "hadm_id,starttime,drug\n11,2152-01-01 08:00:00,Famotidine (IV)\n"
        "11,2152-01-02 08:00:00,Pantoprazole\n12,2153-01-01 08:00:00,Pantoprazole\n13,2154-01-01 08:00:00,Aspirin\n",
        "labevents.csv": "hadm_id,itemid,charttime,storetime,value,valuenum\n,51222,2152-01-01 07:00:00,,9,9\n"
        + "".join(f"11.0,50912,2152-01-01 {a}:00,2152-01-01 {b}:00,___,{value}\n" for a, b, value in results),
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
