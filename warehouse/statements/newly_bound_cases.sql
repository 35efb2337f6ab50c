-- Adds the cases that were read again since delivery $after, and whose decision was made without a rule that now forbids
-- them one of the other options. $options has the option of each entry in rulings.
INSERT INTO again
WITH rulings AS (
    SELECT case_id, unnest($options::VARCHAR[]) AS option, unnest(rulings) AS ruling
    FROM pending
    WHERE delivery_id > $after
)

SELECT DISTINCT case_id
FROM rulings
JOIN store.current_decisions USING (case_id)
JOIN main.model_options USING (model_version, option)
WHERE ruling IS NOT FALSE AND decision IS NOT NULL AND forbidden_by[option_number] IS NULL;
