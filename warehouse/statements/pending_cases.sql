-- The current version of each case that came after delivery $after. A case that was read with other
-- features than the model's, and whose source is gone, cannot be scored.
CREATE OR REPLACE TEMP TABLE pending AS
WITH replacements AS (
    SELECT case_id, max(delivery_id) AS delivery_id
    FROM store.cases
    WHERE delivery_id > (SELECT min(delivery_id) FROM store.cases WHERE delivery_id > $after)
        AND kind IS DISTINCT FROM 'superseded'
    GROUP BY case_id
)

SELECT
    cases.case_id, cases.delivery_id, row_number, is_valid AND signature = $signature AS is_valid,
    numbers, labels, propensities, signature, {is_included} AS is_included, {rulings} AS rulings
FROM store.cases AS cases
JOIN store.layouts USING (layout_id)
ANTI JOIN replacements ON replacements.case_id = cases.case_id AND replacements.delivery_id > cases.delivery_id
WHERE cases.delivery_id > $after AND kind IS NULL;
