-- The rows of store.current_decisions, counted. That view sorts every decision, where this looks up only those that
-- came after the first scoring.
WITH standing AS NOT MATERIALIZED (
    FROM store.reviewed_decisions
),

later AS (
    SELECT case_id, max(scoring_id) AS scoring_id
    FROM standing
    WHERE scoring_id > (SELECT min(scoring_id) FROM store.decisions)
    GROUP BY case_id
)

SELECT status, decision, count(*), median(outcome_limit), count(evidence), count(*) FILTER (evidence = 'clear')
FROM standing
ANTI JOIN later ON later.case_id = standing.case_id AND later.scoring_id > standing.scoring_id
WHERE model_version = coalesce($version, model_version)
GROUP BY status, decision
ORDER BY 3 DESC, 2
