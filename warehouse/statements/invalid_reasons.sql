-- Why each of the invalid cases is so. One that was put back in force was refused in the delivery that first brought it.
SELECT
    case_id,
    coalesce(
        arg_min(
            concat('row ', refused.row_number, ' of its source was refused', ', in column ' || column_name, ': ', refused.reason),
            (-refused.delivery_id, refused.row_number)
        ) FILTER (refused.reason IS NOT NULL),
        'it was delivered with other features than the model uses. Deliver the case again'
    ) AS reason
FROM {invalid} AS invalid
JOIN store.case_entries AS entry USING (case_id, delivery_id)
LEFT JOIN store.quarantine AS refused
    ON refused.id = case_id AND NOT is_valid AND refused.delivery_id IN (entry.delivery_id, row_key >> 32)
GROUP BY case_id
