-- The current version of each case that came after delivery $after. A case that was read with other
-- features than the model's, and whose source is gone, cannot be scored.
CREATE OR REPLACE TEMP TABLE pending AS
SELECT case_id, delivery_id, is_valid AND signature = $signature AS is_valid, numbers, labels, propensities, signature
FROM store.cases
JOIN store.layouts USING (layout_id)
WHERE delivery_id > $after
QUALIFY delivery_id = max(delivery_id) OVER (PARTITION BY case_id);
