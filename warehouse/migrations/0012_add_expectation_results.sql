-- One row is what one expectation found in one delivery. It holds no cell and no id, so an erasure leaves it.
--
-- delivery_id is NULL where nothing was stored: the delivery is_refused, or another of its run was. Such rows give way
-- to the next attempt at the same content. position is the order in which the expectations were applied.
-- suite is the user's file, and NULL for a built-in expectation. reason is what a row that fails is quarantined with.
-- rows_failed is NULL where the expectation is about a whole column or table, or could not be applied.
-- judged_by is 'sql' where that cleared every row, and otherwise 'great expectations'.
CREATE TABLE store.expectation_results (
    run_id VARCHAR NOT NULL,
    role VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    content_hash VARCHAR NOT NULL,
    delivery_id INTEGER,
    is_refused BOOLEAN NOT NULL,
    position INTEGER NOT NULL,
    suite VARCHAR,
    expectation VARCHAR NOT NULL,
    column_name VARCHAR,
    reason VARCHAR NOT NULL,
    is_critical BOOLEAN NOT NULL,
    rows_checked BIGINT NOT NULL,
    rows_failed BIGINT,
    success BOOLEAN NOT NULL,
    judged_by VARCHAR NOT NULL
);
