-- The cases whose decision is to be made again although their values are the same:
-- those that the review has vetoed, the open ones of the models that are $replaced, and, once the live model
-- $knows_the_rules, those that an older one had to leave without a limit for them.
CREATE OR REPLACE TEMP TABLE again AS
SELECT case_id
FROM store.case_reviews
WHERE veto IN ('excluded', 'included', 'forbidden')
UNION
SELECT case_id
FROM store.current_decisions
WHERE ($knows_the_rules OR len($replaced::VARCHAR[]) > 0) AND (
    (list_contains($replaced::VARCHAR[], model_version) AND is_decided IS NOT TRUE)
    OR ($knows_the_rules AND newly_ruled_options > 0 AND outcome_limit IS NULL AND status IN ('recommended', 'no_evidence'))
);
