-- is_included says whether include_when holds. An excluded row keeps its ids and nothing else, and is stored only so
-- that it replaces an earlier version. rulings has an entry for each of the layout's bans: true where it forbids its
-- option, and NULL where that cannot be decided. All are NULL where the study does not ask for them.
ALTER TABLE store.records ADD COLUMN decided_at TIMESTAMP;
ALTER TABLE store.records ADD COLUMN is_included BOOLEAN;
ALTER TABLE store.records ADD COLUMN rulings BOOLEAN[];
ALTER TABLE store.cases ADD COLUMN is_included BOOLEAN;
ALTER TABLE store.cases ADD COLUMN rulings BOOLEAN[];

-- forbidden_by has, for each option, the rule that forbade it. The next two have a bit for each option: one whose rule
-- could not be decided, and one with a rule that is newer than the model. priced_out is the option that a cap withheld.
ALTER TABLE store.decisions ADD COLUMN forbidden_by VARCHAR[];
ALTER TABLE store.decisions ADD COLUMN undecided_options BIGINT;
ALTER TABLE store.decisions ADD COLUMN newly_ruled_options BIGINT;
ALTER TABLE store.decisions ADD COLUMN priced_out VARCHAR;

-- The bans that the run held all current decisions against, as JSON.
ALTER TABLE store.runs ADD COLUMN scored_bans VARCHAR;

-- DuckDB cannot change a check, so the table is made anew.
ALTER TABLE store.deliveries RENAME TO older_deliveries;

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
    rows_excluded BIGINT NOT NULL DEFAULT 0,
    previous_id INTEGER,
    inherits BOOLEAN,
    is_mend BOOLEAN,
    is_gone BOOLEAN,
    is_retracted BOOLEAN,
    CHECK (rows_read = rows_accepted + rows_waiting + rows_duplicate + rows_quarantined + rows_excluded)
);

INSERT INTO store.deliveries BY NAME FROM store.older_deliveries;
DROP TABLE store.older_deliveries;
