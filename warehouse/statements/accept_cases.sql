-- Appends the staged cases that differ from their current version. A refused row with an id is kept as an
-- invalid case, so that the patient gets a row in decisions and loses any earlier recommendation.
INSERT INTO store.cases BY NAME
WITH incoming AS (
    SELECT
        id AS case_id,
        row_number,
        refused.reason IS NULL AS is_valid,
        if(is_valid, {numbers}, NULL) AS numbers,
        if(is_valid, {labels}, NULL) AS labels,
        if(is_valid, {propensities}, NULL) AS propensities
    FROM {staged}
    LEFT JOIN {refused} AS refused USING (row_number)
    WHERE id IS NOT NULL
    QUALIFY row_number() OVER (PARTITION BY id ORDER BY is_valid, row_number) = 1
),

stored AS (
    SELECT *
    FROM store.cases
    JOIN store.layouts USING (layout_id)
    WHERE case_id IN (SELECT id FROM {staged})
    QUALIFY delivery_id = max(delivery_id) OVER (PARTITION BY case_id)
)

SELECT incoming.*, $layout_id AS layout_id, $delivery_id AS delivery_id
FROM incoming
ANTI JOIN (FROM stored WHERE signature = (SELECT signature FROM store.layouts WHERE layout_id = $layout_id)) AS stored
    ON incoming.case_id = stored.case_id
    AND incoming.numbers IS NOT DISTINCT FROM stored.numbers
    AND incoming.labels IS NOT DISTINCT FROM stored.labels
    AND incoming.propensities IS NOT DISTINCT FROM stored.propensities;
