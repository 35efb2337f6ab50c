-- The tables behind the published views. Rows are appended and never rewritten, except that a run records its end.
-- The large tables have no keys, because an index makes DuckDB's inserts several times slower.

CREATE SCHEMA store;

-- One row is a migration that was applied. The highest version is the warehouse's format version.
CREATE TABLE store.migrations (
    version INTEGER NOT NULL,
    applied_at TIMESTAMPTZ NOT NULL
);

-- One row is a run. run_id is also the id of its Prefect flow run.
-- If it scored, it left no case from deliveries up to scored_delivery_id without a decision.
CREATE TABLE store.runs (
    run_id VARCHAR NOT NULL,
    study VARCHAR NOT NULL,
    flow VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    started_at TIMESTAMPTZ NOT NULL,
    finished_at TIMESTAMPTZ,
    cases_scored BIGINT NOT NULL DEFAULT 0,
    scored_delivery_id INTEGER NOT NULL DEFAULT 0,
    error VARCHAR
);

-- One row is a way of reading the history or the cases. The highest layout_id of a role is in force.
-- signature lists what the entries of numbers, labels and propensities mean in rows read that way.
CREATE TABLE store.layouts (
    layout_id INTEGER NOT NULL,
    role VARCHAR NOT NULL,
    settings VARCHAR NOT NULL,
    signature VARCHAR NOT NULL
);

-- One row is a source that was read and accepted. Later deliveries have higher ids.
CREATE TABLE store.deliveries (
    delivery_id INTEGER NOT NULL,
    layout_id INTEGER NOT NULL,
    run_id VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    content_hash VARCHAR NOT NULL,
    rows_read BIGINT NOT NULL,
    rows_accepted BIGINT NOT NULL,
    rows_waiting BIGINT NOT NULL,
    rows_duplicate BIGINT NOT NULL,
    rows_quarantined BIGINT NOT NULL,
    CHECK (rows_read = rows_accepted + rows_waiting + rows_duplicate + rows_quarantined)
);

-- One row is the spelling under which a label is stored, whatever later extracts call it.
CREATE TABLE store.spellings (
    column_name VARCHAR NOT NULL,
    spelling VARCHAR NOT NULL
);

-- One row is a version of a history record. The outcome is NULL while the record waits for it.
CREATE TABLE store.records (
    record_id VARCHAR NOT NULL,
    layout_id INTEGER NOT NULL,
    delivery_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    patient_id VARCHAR,
    decision VARCHAR NOT NULL,
    outcome DOUBLE,
    numbers DOUBLE[] NOT NULL,
    labels VARCHAR[] NOT NULL,
    propensities DOUBLE[] NOT NULL
);

-- One row is a version of a case. An invalid case keeps its id and nothing else.
CREATE TABLE store.cases (
    case_id VARCHAR NOT NULL,
    layout_id INTEGER NOT NULL,
    delivery_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    is_valid BOOLEAN NOT NULL,
    numbers DOUBLE[],
    labels VARCHAR[],
    propensities DOUBLE[]
);

-- One row is a refused row of a source.
CREATE TABLE store.quarantine (
    delivery_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    id VARCHAR,
    column_name VARCHAR,
    reason VARCHAR NOT NULL
);

-- One row is a model version, whose folder is models/<model_version>.
-- history_delivery_id is the last delivery that changed the history before it was trained.
CREATE TABLE store.models (
    model_id INTEGER NOT NULL,
    model_version VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL,
    trained_at TIMESTAMPTZ NOT NULL,
    layout_id INTEGER NOT NULL,
    history_delivery_id INTEGER NOT NULL,
    data_fingerprint VARCHAR NOT NULL,
    manifest_checksum VARCHAR NOT NULL,
    settings JSON NOT NULL,
    checks JSON NOT NULL,
    diagnostics JSON NOT NULL,
    gate_settings JSON NOT NULL,
    gates JSON NOT NULL,
    evaluation JSON
);

-- One row is a promotion, rejection or rollback. The last promotion or rollback names the live model.
CREATE TABLE store.model_events (
    event_id INTEGER NOT NULL,
    model_version VARCHAR NOT NULL,
    event VARCHAR NOT NULL,
    actor VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    occurred_at TIMESTAMPTZ NOT NULL
);

-- One row is a decision for the version of a case that came in delivery_id. Later scorings have higher ids.
-- The lists follow the order of the model's options.
CREATE TABLE store.decisions (
    case_id VARCHAR NOT NULL,
    delivery_id INTEGER NOT NULL,
    scoring_id INTEGER NOT NULL,
    model_version VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL,
    scored_at TIMESTAMPTZ NOT NULL,
    status VARCHAR NOT NULL,
    decision VARCHAR,
    outcome_limit DOUBLE,
    option_limits DOUBLE[] NOT NULL,
    propensities DOUBLE[] NOT NULL,
    -- DuckDB holds NaN to be above every number, so a NaN limit would count as never exceeded.
    CHECK (isfinite(outcome_limit)),
    CHECK ((status = 'recommended') = (decision IS NOT NULL)),
    CHECK ((status = 'recommended') = (outcome_limit IS NOT NULL))
);
