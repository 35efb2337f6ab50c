"""From a hospital's raw tables to one row for each patient: in files, and in OMOP on PostgreSQL."""

import os
import secrets
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
import psycopg

from benchmarks.bench import Bench, Figure
from benchmarks.commands import Server
from benchmarks.postgres import running_postgres

ADMISSIONS, LAB_ROWS, OMOP_PATIENTS = 100_000, 10_000_000, 10_000
OMOP_STUDY = Path(__file__).parents[1] / "examples" / "omop" / "study.toml"

_QUERY = """
SELECT
    hadm_id, drug, age, date_diff('hour', admitted, discharged) / 24 AS days,
    arg_max(value, taken) FILTER (item = 50912) AS creatinine, avg(value) FILTER (item = 50913) AS sodium
FROM admissions
LEFT JOIN labs USING (hadm_id)
WHERE taken < admitted + INTERVAL 1 DAY
GROUP BY ALL
"""
_STUDY = f"""
name = "join"
tables = {{ admissions = "admissions.csv", labs = "labs.csv" }}
features = {{ numeric = ["age", "creatinine", "sodium"] }}
history = {{ id = "hadm_id", decision = "drug", outcome = "days", settle_seconds = 0, query = '''{_QUERY}''' }}
"""
_OMOP = """
CREATE TABLE concept AS SELECT * FROM (VALUES (1308216, 'lisinopril'), (974166, 'hydrochlorothiazide'),
    (1332418, 'amlodipine'), (8532, 'FEMALE')) AS rows (concept_id, concept_name);
CREATE TABLE person AS SELECT person_id, 1940 + person_id % 50 AS year_of_birth, 8532 AS gender_concept_id
    FROM generate_series(1, {patients}) AS person_id;
CREATE TABLE drug_era AS SELECT person_id, (ARRAY[1308216, 974166, 1332418])[1 + person_id % 3] AS drug_concept_id,
    date '2020-06-01' AS drug_era_start_date FROM person;
CREATE TABLE measurement AS SELECT row_number() OVER () AS measurement_id, person_id, 3004249 AS measurement_concept_id,
    date '2020-01-01' + 30 * month AS measurement_date, 120 + (person_id * month) % 60 AS value_as_number
    FROM person, generate_series(1, 12) AS month;
CREATE TABLE observation_period AS SELECT person_id, date '2018-01-01' AS observation_period_start_date,
    date '2022-01-01' AS observation_period_end_date FROM person;
CREATE TABLE death AS SELECT person_id, date '2020-09-01' AS death_date FROM person WHERE person_id % 100 = 0;
ANALYZE concept, person, drug_era, measurement, observation_period, death;
"""


def measure_files(bench: Bench) -> Iterator[Figure]:
    folder, admissions, labs = bench.folder / "join", bench.sized(ADMISSIONS), bench.sized(LAB_ROWS)
    _write_tables(folder, admissions, labs)
    alone, times = Server("", dict(os.environ)), list[list[float]]()
    for _ in range(bench.repeats):
        found = [alone.python("-m", __name__, work, folder).output.split() for work in ("bare", "staged")]
        assert found[0][1] == found[1][1], "the two give different rows"
        checked = alone.robustpol("check", folder / "study.toml")
        times.append([float(found[0][0]), float(found[1][0]), checked.seconds, checked.gigabytes])
    (bare, staged, check, _), peak = map(median, zip(*times, strict=True)), max(own[-1] for own in times)
    yield Figure(
        f"Joining {admissions:,} admissions to {labs:,} lab rows",
        f"{staged:.1f} s; bare DuckDB {bare:.1f} s: **{staged / bare:.1f}×**. "
        f"All of `check` {check:.0f} s, {peak:.2f} GB",
        "at most 5×; 2 GB",
        staged <= 5 * bare and peak < 2,
    )


def measure_omop(bench: Bench) -> Iterator[Figure]:
    sizes = [bench.sized(OMOP_PATIENTS), 10 * bench.sized(OMOP_PATIENTS)]

    def read(patients: int) -> None:
        os.environ["OMOP_URL"] = f"{url}?options=-csearch_path=omop_{patients}"
        assert _staged_rows(OMOP_STUDY) == patients

    with running_postgres(secrets.token_hex()) as url, psycopg.connect(url, autocommit=True) as connection:
        for patients in sizes:
            connection.execute(f"CREATE SCHEMA omop_{patients}; SET search_path = omop_{patients}")
            connection.execute(_OMOP.format(patients=patients))
        read(sizes[0])
        small, large = bench.side_by_side(*(partial(read, patients) for patients in sizes))
    yield Figure(
        f"The OMOP example, {sizes[1]:,} patients",
        f"{large:.1f} s; a tenth of them {small:.1f} s: **{large / small:.1f}×**",
        "at most 15×",
        large <= 15 * small,
    )


def _write_tables(folder: Path, admissions: int, labs: int) -> None:
    folder.mkdir()
    (folder / "study.toml").write_text(_STUDY)
    admitted = f"TIMESTAMP '2020-01-01' + to_minutes(15 * (range % {admissions}))"
    with duckdb.connect() as connection:
        connection.sql(
            f"SELECT 20000000 + range AS hadm_id, if(hash(range) % 2 = 0, 'A', 'B') AS drug, 20 + range % 70 AS age, "
            f"{admitted} AS admitted, admitted + to_hours(24 + (hash(range, 1) % 300)::INT) AS discharged "
            f"FROM range({admissions})"
        ).write_csv(str(folder / "admissions.csv"))
        connection.sql(
            f"SELECT range AS lab_id, 20000000 + range % {admissions} AS hadm_id, 50900 + hash(range) % 20 AS item, "
            f"{admitted} + to_seconds(hash(range, 1) % 200000) AS taken, hash(range, 2) % 2000 / 10 AS value, "
            f"'mg/dL' AS unit FROM range({labs})"
        ).write_csv(str(folder / "labs.csv"))


def _bare_rows(folder: Path) -> int:
    with duckdb.connect() as connection:
        tables = ", ".join(f"{name} AS (FROM read_csv(${name}))" for name in ("admissions", "labs"))
        files = {name: str(folder / f"{name}.csv") for name in ("admissions", "labs")}
        return int(connection.execute(f"CREATE TABLE joined AS WITH {tables} {_QUERY}", files).fetchall()[0][0])


def _staged_rows(file: Path) -> int:
    """A run's first step: hashing, staging each table, the query, and staging its result."""
    from robustpol._pipeline.deliveries.ingestion import ingest
    from robustpol._pipeline.run import Run
    from robustpol._storage.files.warehouse import scratch_warehouse
    from robustpol._study.layout import Layout
    from robustpol._study.loading import load_study

    study = load_study(file)
    with scratch_warehouse(study.output_folder) as warehouse:
        (staged,) = ingest(Run(study, warehouse, "bench"), Layout.of(study, "history")).deliveries.values()
        return staged.rows


if __name__ == "__main__":
    import robustpol._ingest.joins.running
    import robustpol._pipeline.deliveries.ingestion  # noqa: F401

    place, start = Path(sys.argv[2]), time.perf_counter()
    rows = _bare_rows(place) if sys.argv[1] == "bare" else _staged_rows(place / "study.toml")
    print(time.perf_counter() - start, rows)
