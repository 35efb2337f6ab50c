-- The placeholders take the sentence for a row of store.answers, and its limit's label on an ordered scale.
CREATE OR REPLACE VIEW explanations AS
SELECT case_id, {sentence} AS sentence
FROM store.answers
JOIN store.model_speeches USING (model_version)
LEFT JOIN store.option_cautions USING (model_version, decision);

CREATE OR REPLACE VIEW advice AS
SELECT
    case_id,
    CASE WHEN withheld_because IS NULL THEN decision END AS option,
    CASE WHEN withheld_because IS NULL THEN outcome_limit END AS outcome_limit,
    CASE WHEN json_extract(settings, '$.lower_is_better')::BOOLEAN THEN 'upper' ELSE 'lower' END AS limit_side,
    CASE WHEN withheld_because IS NULL THEN risk END AS risk,
    CASE WHEN withheld_because IS NULL THEN evidence END AS evidence,
    verdict,
    withheld_because,
    {sentence} AS sentence,
    model_version,
    scored_at,
    valid_until,
    CASE WHEN withheld_because IS NULL THEN list_aggregate(competing_risks, 'sum') END AS competing_risk,
    CASE WHEN withheld_because IS NULL THEN {label} END AS limit_label
FROM store.answers
JOIN store.model_speeches USING (model_version)
LEFT JOIN store.option_cautions USING (model_version, decision);
