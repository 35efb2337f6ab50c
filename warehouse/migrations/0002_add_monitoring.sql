-- One row is a model version and group, as measured by a run. model_version is NULL for all models together.
-- history_delivery_id is the last delivery that had changed the history; the highest is current.
CREATE TABLE store.coverage (
    history_delivery_id INTEGER NOT NULL,
    run_id VARCHAR NOT NULL,
    measured_at TIMESTAMPTZ NOT NULL,
    model_version VARCHAR,
    group_value VARCHAR,
    cases_returned BIGINT NOT NULL,
    outcomes_seen BIGINT NOT NULL,
    outcomes_beyond BIGINT NOT NULL,
    share_beyond DOUBLE,
    interval_low DOUBLE NOT NULL,
    interval_high DOUBLE NOT NULL,
    alarm_level DOUBLE NOT NULL,
    is_alarm BOOLEAN NOT NULL
);

-- One row is a state of the history for which coverage has been measured, even if no case had returned.
CREATE TABLE store.monitorings (
    history_delivery_id INTEGER NOT NULL
);

-- One row counts the cases that a run gave one status and decision.
CREATE TABLE store.decision_counts (
    run_id VARCHAR NOT NULL,
    model_version VARCHAR NOT NULL,
    scored_at TIMESTAMPTZ NOT NULL,
    status VARCHAR NOT NULL,
    decision VARCHAR,
    cases BIGINT NOT NULL,
    median_limit DOUBLE
);

-- One row is a bin of a feature: how many of a run's cases fell into it, and how many of the model's records.
CREATE TABLE store.drift_bins (
    run_id VARCHAR NOT NULL,
    model_version VARCHAR NOT NULL,
    scored_at TIMESTAMPTZ NOT NULL,
    feature VARCHAR NOT NULL,
    bin INTEGER NOT NULL,
    cases BIGINT NOT NULL,
    records BIGINT NOT NULL
);

-- One row is something that the webhook is to hear of once. sent_at is NULL until it has.
CREATE TABLE store.notices (
    notice_key VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL,
    event VARCHAR NOT NULL,
    message VARCHAR NOT NULL,
    sent_at TIMESTAMPTZ
);
