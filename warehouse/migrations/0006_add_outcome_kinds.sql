-- event says whether a record's time ended in the event, and is_worst whether worst_when holds for it. A record
-- with the worst outcome needs no other. others lists the values of the study's other outcomes, each time followed
-- by its event. All three are NULL where the study does not ask for them.
ALTER TABLE store.records ADD COLUMN event BOOLEAN;
ALTER TABLE store.records ADD COLUMN is_worst BOOLEAN;
ALTER TABLE store.records ADD COLUMN others DOUBLE[];

-- A recommendation may now lack a limit, where too many like patients end in the worst outcome. DuckDB cannot drop a
-- check, so the table is made anew. The risks are NULL where the outcome is a number.
ALTER TABLE store.decisions RENAME TO older_decisions;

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
    close_options BIGINT,
    risk DOUBLE,
    option_risks DOUBLE[],
    -- DuckDB holds NaN to be above every number, so a NaN limit would count as never exceeded.
    CHECK (isfinite(outcome_limit)),
    CHECK ((status = 'recommended') = (decision IS NOT NULL)),
    CHECK (status = 'recommended' OR outcome_limit IS NULL)
);

INSERT INTO store.decisions BY NAME FROM store.older_decisions;
DROP TABLE store.older_decisions;
