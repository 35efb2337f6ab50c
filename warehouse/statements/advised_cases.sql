-- The recommended cases that take part in a pilot or have come back as records, each with the advice that counts.
-- In a pilot that is the first since its lot, which nothing that followed the lot can have moved. Otherwise it is the last
-- before its record was first seen. Retracted deliveries never came. Lots from before $since belong to an earlier pilot.
CREATE OR REPLACE TEMP TABLE advised AS
-- One row is a stretch of suspension: of a model, or with NULL of the whole study.
WITH suspended AS (
    SELECT
        model_version AS whose,
        occurred_at AS since,
        lead(occurred_at, 1, 'infinity') OVER (PARTITION BY cause, model_version ORDER BY event_id) AS until
    FROM store.suspensions
    QUALIFY event = 'suspension'
),
counted AS (
    SELECT made.*, lots.unit, lots.share, lots.is_shown, lots.drawn_at
    FROM store.decisions AS made
    ANTI JOIN store.retracted_decisions USING (case_id, scoring_id)
    LEFT JOIN store.lots AS lots USING (case_id)
    LEFT JOIN store.returns USING (case_id)
    WHERE if(unit IS NULL, scored_at < first_seen_at, made.scoring_id >= lots.scoring_id AND decision IS NOT NULL)
    QUALIFY row_number() OVER (PARTITION BY case_id ORDER BY if(unit IS NULL, -1, 1) * made.scoring_id) = 1
)
SELECT
    case_id,
    model_version,
    decision AS advice,
    outcome_limit,
    risk,
    coalesce(option_risks, option_limits) AS forecasts,
    propensities AS habits,
    if(drawn_at > $since, unit, NULL) AS unit,
    counted.share,
    drawn_at,
    -- A "do not use" that no suspension of the model explains has stood since the model was trained.
    coalesce(
        is_shown,
        coalesce(stage, 'live') = 'live'
        AND model_version NOT IN (
            SELECT model_version FROM store.verdicts WHERE verdict = 'do not use'
            EXCEPT SELECT model_version FROM store.standing_suspensions
        )
        AND NOT EXISTS (
            FROM suspended WHERE coalesce(whose, model_version) = model_version AND scored_at BETWEEN since AND until
        )
    ) AS was_shown
FROM counted
ASOF LEFT JOIN (SELECT stage, occurred_at FROM store.stages) ON scored_at >= occurred_at
WHERE decision IS NOT NULL;
