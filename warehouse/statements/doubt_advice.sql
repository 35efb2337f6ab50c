-- Puts in doubt each open case that has a recommendation, until a run has read the source of cases. One that later had
-- other values or another decision stays in doubt until it is delivered again, since that file may be gone.
-- The parameter lists those later decisions as JSON.
INSERT INTO store.unread_cases (case_id, is_held_up)
WITH later AS (
    SELECT unnest(from_json(?, '[{"case_id": "VARCHAR", "decision": "VARCHAR"}]'), recursive := true)
)
SELECT case_id, bool_or(later.case_id IS NOT NULL AND later.decision IS DISTINCT FROM made.decision)
FROM store.current_decisions AS made
LEFT JOIN later USING (case_id)
WHERE status = 'recommended' AND is_decided IS NOT TRUE AND is_expired IS NOT TRUE
GROUP BY case_id
EXCEPT
SELECT case_id, is_held_up
FROM store.unread_cases
