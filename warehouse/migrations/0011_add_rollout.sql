-- A case's patient, and its value of the column that a pilot draws its lots by. Both are NULL unless the study names them.
ALTER TABLE store.cases ADD COLUMN patient_id VARCHAR;
ALTER TABLE store.cases ADD COLUMN lot_by VARCHAR;

-- One row is a change under [rollout]. Before the first, a study is live. delivery_id is the last delivery at that time.
CREATE TABLE store.stages (
    stage_id INTEGER NOT NULL,
    stage VARCHAR NOT NULL,
    share DOUBLE NOT NULL,
    drawn_by VARCHAR,
    actor VARCHAR NOT NULL,
    occurred_at TIMESTAMPTZ NOT NULL,
    delivery_id INTEGER NOT NULL
);

-- The one row is the random key from which lots follow. It is made at the first run, so that every backup has it.
CREATE TABLE store.lot_key (
    key VARCHAR NOT NULL
);

-- One row is a case that takes part in a pilot. unit is a keyed hash of what its lot was drawn for, and share the chance
-- that this had of being shown. scoring_id is the decision that it then had. drawn_at counts microseconds.
CREATE TABLE store.lots (
    case_id VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    share DOUBLE NOT NULL,
    is_shown BOOLEAN NOT NULL,
    scoring_id INTEGER NOT NULL,
    drawn_at BIGINT NOT NULL
);

-- One row is a look at a pilot, as JSON, after the delivery delivery_id. The pilot's first lots are those after since.
CREATE TABLE store.looks (
    look_id INTEGER NOT NULL,
    measured_at TIMESTAMPTZ NOT NULL,
    delivery_id INTEGER NOT NULL,
    since BIGINT NOT NULL,
    look JSON NOT NULL
);

-- The one row says, as JSON, what clinicians did with the cases that have come back.
CREATE TABLE store.uptake (
    uptake JSON NOT NULL
);
