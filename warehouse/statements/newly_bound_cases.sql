-- The pending cases whose current decision was made without a rule that now forbids them an option. $options has the
-- option of each entry in rulings. A case that was not read again since delivery $after may lack what the rule needs,
-- so it counts only if that very option was advised.
-- Once the model $knows_the_rules, so does a case that an older one had to leave without a limit for them.
CREATE OR REPLACE TEMP TABLE newly_bound AS
WITH rulings AS (
    SELECT case_id, delivery_id, unnest($options::VARCHAR[]) AS option, unnest(rulings) AS ruling
    FROM pending
    WHERE len($options::VARCHAR[]) > 0
)

SELECT DISTINCT case_id
FROM rulings
JOIN store.current_decisions AS made USING (case_id)
JOIN main.model_options USING (model_version, option)
WHERE (ruling IS NOT FALSE AND made.decision = option)
    OR (ruling IS NOT FALSE AND rulings.delivery_id > $after AND decision IS NOT NULL AND forbidden_by[option_number] IS NULL)
    OR ($knows_the_rules AND newly_ruled_options > 0 AND outcome_limit IS NULL AND status IN ('recommended', 'no_evidence'));
