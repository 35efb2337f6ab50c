-- The review, which every answer passes before it is published, and what it needs to know.

-- delivered_at is when a delivery was first read, and modified_at its file's time in nanoseconds, or for a query the
-- time of reading. Cases that come again byte for byte are a delivery of their own, whose content_hash ends in a slash
-- and a number. A case's stated_in is set where its source only repeats what it said in that earlier delivery.
ALTER TABLE store.deliveries ADD COLUMN delivered_at TIMESTAMPTZ;
ALTER TABLE store.deliveries ADD COLUMN modified_at BIGINT;
ALTER TABLE store.cases ADD COLUMN stated_in INTEGER;

-- One row is a case's row that was delivered again as it stood, with the last delivery that did so.
CREATE TABLE store.renewals (
    row_key BIGINT NOT NULL,
    delivery_id INTEGER NOT NULL
);

-- One row is a case that is named in a delivery which could not be taken in. One that is_held_up is in a sound file,
-- which only waits for another. It stays in doubt even if that file is removed.
CREATE TABLE store.unread_cases (
    case_id VARCHAR NOT NULL,
    is_held_up BOOLEAN NOT NULL
);

-- One row is what the review last found for a case. A case of which it never had anything to say has none.
-- A veto takes the decision back: 'excluded', 'included' again, 'forbidden' by a rule, or 'disputed' where the rule may
-- hold for another version. is_stale says that newer values await scoring. reviewed_at counts microseconds.
CREATE TABLE store.case_reviews (
    case_id VARCHAR NOT NULL,
    veto VARCHAR,
    rule VARCHAR,
    is_stale BOOLEAN NOT NULL,
    is_decided BOOLEAN NOT NULL,
    valid_until TIMESTAMPTZ,
    is_expired BOOLEAN NOT NULL,
    reviewed_at BIGINT NOT NULL
);

-- One row is a part of the review, with all that it last went by, as JSON. changed_at is when its findings last changed.
CREATE TABLE store.reviews (
    part VARCHAR NOT NULL,
    basis JSON NOT NULL,
    changed_at BIGINT NOT NULL
);

-- One row is a reason for a model's verdict. standing sums up its stage, suspensions and retractions at the time.
CREATE TABLE store.verdicts (
    model_version VARCHAR NOT NULL,
    standing VARCHAR NOT NULL,
    position INTEGER NOT NULL,
    verdict VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    action VARCHAR NOT NULL
);

-- One row is a 'suspension' or a 'resumption' of one model's advice, or with no model_version of the whole study's.
-- cause is 'person', 'alarm', 'harm', 'bias', 'fault' or 'takeover'. The rows of one act share an act_id. delivery_id is
-- the last delivery at that time, and an alarm's outcomes began with onset_delivery_id.
CREATE TABLE store.suspensions (
    event_id INTEGER NOT NULL,
    act_id VARCHAR NOT NULL,
    event VARCHAR NOT NULL,
    cause VARCHAR NOT NULL,
    model_version VARCHAR,
    actor VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    action VARCHAR,
    occurred_at TIMESTAMPTZ NOT NULL,
    delivery_id INTEGER NOT NULL,
    onset_delivery_id INTEGER
);

ALTER TABLE store.coverage ADD COLUMN onset_delivery_id INTEGER;

-- The model was given only the records whose outcome came with this delivery or a later one.
ALTER TABLE store.models ADD COLUMN since_delivery_id INTEGER;

-- The models whose open cases the run has answered again, as JSON.
ALTER TABLE store.runs ADD COLUMN scored_in_place_of VARCHAR;
