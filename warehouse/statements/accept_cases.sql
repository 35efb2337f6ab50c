-- Appends the staged cases that differ from their current version. A refused row with an id is kept as an
-- invalid case, so that the patient gets a row in decisions and loses any earlier recommendation.
-- Only the rows of repeated or known ids are held in memory. The others stream through.
INSERT INTO store.cases BY NAME
WITH repeats AS (
    SELECT row_number
    FROM {staged}
    LEFT JOIN {refused} AS refused USING (row_number)
    WHERE id IN (SELECT id FROM {repeated})
    QUALIFY row_number() OVER (PARTITION BY id ORDER BY refused.reason IS NULL, row_number) > 1
),

incoming AS (
    SELECT
        id AS case_id,
        row_number,
        refused.reason IS NULL AS is_valid,
        if(is_valid, {numbers}, NULL) AS numbers,
        if(is_valid, {labels}, NULL) AS labels,
        if(is_valid, {propensities}, NULL) AS propensities
    FROM {staged}
    LEFT JOIN {refused} AS refused USING (row_number)
    ANTI JOIN repeats USING (row_number)
    WHERE id IS NOT NULL
),

known AS (
    SELECT case_id, max(delivery_id) AS delivery_id
    FROM store.cases
    WHERE case_id IN (SELECT id FROM {staged})
    GROUP BY case_id
),

stored AS (
    SELECT *
    FROM store.cases
    SEMI JOIN known USING (case_id, delivery_id)
    JOIN store.layouts USING (layout_id)
    WHERE signature = (SELECT signature FROM store.layouts WHERE layout_id = $layout_id)
)

SELECT incoming.*, $layout_id AS layout_id, $delivery_id AS delivery_id
FROM incoming
ANTI JOIN stored
    ON incoming.case_id = stored.case_id
    AND incoming.numbers IS NOT DISTINCT FROM stored.numbers
    AND incoming.labels IS NOT DISTINCT FROM stored.labels
    AND incoming.propensities IS NOT DISTINCT FROM stored.propensities;
