-- Adds the cases that were read again since delivery $after, and of which the rules now say something else than when
-- their decision was made: that an option is forbidden, or is allowed where that was undecided.
-- $options has the option of each entry in rulings.
INSERT INTO again (case_id)
WITH rulings AS (
    SELECT case_id, unnest($options::VARCHAR[]) AS option, unnest(rulings) AS ruling
    FROM pending
    WHERE delivery_id > $after AND case_id IN (SELECT case_id FROM store.cases WHERE delivery_id > $after AND origin IS NOT NULL)
)

SELECT DISTINCT case_id
FROM (SELECT case_id, option, bool_and(ruling IS FALSE) AS is_allowed FROM rulings GROUP BY case_id, option)
JOIN store.current_decisions USING (case_id)
JOIN main.model_options USING (model_version, option)
WHERE if(is_allowed, (undecided_options >> (option_number - 1)) & 1 = 1, decision IS NOT NULL AND forbidden_by[option_number] IS NULL);
