-- The cases about which the review may have something new to say, given what came after delivery $after and scoring
-- $after_scoring. It picks too many rather than too few, and review_cases.sql looks closely at each.
CREATE OR REPLACE TEMP TABLE to_review AS
WITH entries AS NOT MATERIALIZED (
    SELECT case_id, delivery_id, row_key, {is_included} AS is_included, {rulings} AS rulings
    FROM store.case_entries
),

-- A version of a case, with an option that it forbids. NULL stands for every option.
forbidding AS NOT MATERIALIZED (
    SELECT case_id, delivery_id, option
    FROM (SELECT case_id, delivery_id, unnest($options::VARCHAR[]) AS option, unnest(rulings) AS ruling FROM entries)
    WHERE len($options::VARCHAR[]) > 0 AND ruling IS NOT FALSE
    UNION ALL
    SELECT case_id, delivery_id, NULL FROM entries WHERE NOT is_included
),

new_cases AS NOT MATERIALIZED (SELECT case_id FROM store.cases WHERE delivery_id > $after)

SELECT case_id
FROM forbidding
JOIN store.decisions AS made USING (case_id)
WHERE made.scoring_id > $after_scoring AND coalesce(option = decision, option IS NULL AND status <> 'excluded')
UNION
SELECT case_id FROM store.decisions WHERE scoring_id <= $after_scoring AND case_id IN (FROM new_cases)
UNION
SELECT case_id FROM store.cases WHERE delivery_id > $scored AND case_id IN (SELECT case_id FROM store.decisions)
UNION
SELECT case_id
FROM store.decisions
WHERE $after_scoring = 0 AND status = 'excluded' AND case_id IN (SELECT case_id FROM entries WHERE is_included)
UNION
SELECT case_id FROM store.unread_cases
UNION
SELECT case_id
FROM store.cases
WHERE delivery_id >= (
    SELECT min(delivery_id)
    FROM store.deliveries
    WHERE delivery_id > $after AND layout_id IN (SELECT layout_id FROM store.layouts WHERE role = 'cases')
    HAVING count(DISTINCT regexp_replace(source, '\d+', '', 'g')) > 1
)
GROUP BY case_id
HAVING count(*) > 1
UNION
SELECT case_id
FROM store.case_reviews
WHERE $after = 0 OR veto IS NOT NULL OR is_stale OR (valid_until <= now() AND NOT is_expired)
UNION
SELECT record_id FROM store.records WHERE record_id IN (FROM new_cases)
UNION
SELECT case_id
FROM store.cases
WHERE $after > 0 AND case_id IN (SELECT record_id FROM store.records WHERE delivery_id > $after)
UNION
SELECT case_id
FROM entries
WHERE $valid_seconds::DOUBLE IS NOT NULL
    AND (delivery_id > $after OR row_key IN (SELECT row_key FROM store.renewals WHERE delivery_id > $after));
