-- Records which rows each delivery held, so that a delivery can be mended, retracted or withdrawn.
--
-- A row of store.records or store.cases is an entry. It is a reading of a delivered row, which is known by its key:
-- the delivery_id that first brought it, shifted left by 32 bits, plus its row_number there. origin is that key
-- where the entry repeats an earlier one, under another layout or to put it back in force.
-- The last entry of an id whose kind is NULL or 'withdrawn' is in force. The other kinds are only on record:
-- 'superseded' is a new reading of a row that a later one has replaced, and 'refused' is a quarantined record.
ALTER TABLE store.records ADD COLUMN origin BIGINT;
ALTER TABLE store.records ADD COLUMN kind VARCHAR;
ALTER TABLE store.cases ADD COLUMN origin BIGINT;
ALTER TABLE store.cases ADD COLUMN kind VARCHAR;

INSERT INTO store.records (record_id, layout_id, delivery_id, row_number, decision, numbers, labels, propensities, kind)
SELECT id, layout_id, delivery_id, min(row_number), '', [], [], [], 'refused'
FROM store.quarantine AS refused
JOIN store.deliveries USING (delivery_id)
JOIN store.layouts USING (layout_id)
WHERE role = 'history' AND id IS NOT NULL
    AND NOT EXISTS (FROM store.records WHERE record_id = refused.id AND delivery_id = refused.delivery_id)
GROUP BY id, layout_id, delivery_id;

-- previous_id is the delivery that this one is a new version of. If it inherits, it holds that one's rows but for
-- the differences in store.holdings. inherits is NULL from before this migration, when duplicates left no trace.
-- is_mend says that it differs in only a few rows, and is_gone that a snapshot's source no longer has it.
ALTER TABLE store.deliveries ADD COLUMN previous_id INTEGER;
ALTER TABLE store.deliveries ADD COLUMN inherits BOOLEAN;
ALTER TABLE store.deliveries ADD COLUMN is_mend BOOLEAN;
ALTER TABLE store.deliveries ADD COLUMN is_gone BOOLEAN;
ALTER TABLE store.deliveries ADD COLUMN is_retracted BOOLEAN;

-- One row is an earlier delivery's row that this one holds too, or an inherited row that it lacks.
-- Only differences are kept, so that a daily full extract adds nothing for the rows that it repeats.
CREATE TABLE store.holdings (
    delivery_id INTEGER NOT NULL,
    row_key BIGINT NOT NULL,
    is_held BOOLEAN NOT NULL
);

-- One row is another name under which a delivery's content was seen, at a time when after_id was the last delivery.
CREATE TABLE store.aliases (
    source VARCHAR NOT NULL,
    delivery_id INTEGER NOT NULL,
    after_id INTEGER NOT NULL
);

-- One row is a change that no source delivered. Its entries bear its delivery_id, from the deliveries' own sequence.
-- action is 'retraction', 'erasure', 'snapshot' or 'rereading'. records_lost counts the records with an outcome
-- that the history lost. An erasure awaits its purge until every file has been written afresh.
CREATE TABLE store.amendments (
    delivery_id INTEGER NOT NULL,
    role VARCHAR NOT NULL,
    action VARCHAR NOT NULL,
    source VARCHAR,
    actor VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    occurred_at TIMESTAMPTZ NOT NULL,
    rows_removed BIGINT NOT NULL,
    rows_restored BIGINT NOT NULL,
    records_lost BIGINT NOT NULL,
    awaits_purge BOOLEAN NOT NULL
);

-- One row is a decision that is no longer current, since the version of the case that it was made for is out.
CREATE TABLE store.withdrawn_decisions (
    case_id VARCHAR NOT NULL,
    scoring_id INTEGER NOT NULL,
    amendment_id INTEGER NOT NULL
);

-- One row is an erased id of a 'record', 'case' or 'patient': the SHA-256 of the salt and the id. All share one salt.
CREATE TABLE store.erased (
    subject VARCHAR NOT NULL,
    salt VARCHAR NOT NULL,
    digest VARCHAR NOT NULL
);
