-- The cases that were first delivered during a pilot, and whose advice would be shown but for the want of a lot.
-- A unit is the same however its value is spelled, as in "Ward 7" and "ward 7", or 7 and 7.0.
CREATE OR REPLACE TEMP TABLE to_draw AS
WITH waiting AS (
    SELECT case_id, delivery_id, scoring_id
    FROM store.answers
    WHERE withheld_because = 'shadow'
),
arrivals AS (
    SELECT case_id, min(row_key) >> 32 AS first_delivery_id
    FROM store.case_entries
    SEMI JOIN waiting USING (case_id)
    GROUP BY case_id
),
named AS (
    SELECT
        case_id,
        scoring_id,
        coalesce(
            'by ' || regexp_replace(lower(lot_by), '^(\d+)[.,]0+$', '\1'),
            'patient ' || patient_id,
            'case ' || case_id
        ) AS name
    FROM waiting
    JOIN arrivals USING (case_id)
    JOIN store.cases USING (case_id, delivery_id)
    WHERE (SELECT arg_max(stage, stage_id) FROM store.stages WHERE stages.delivery_id < first_delivery_id) = 'pilot'
)
SELECT case_id, scoring_id, sha256(key || name)[:32] AS unit
FROM named
CROSS JOIN store.lot_key;
