-- A changed study has the sources read again, but a case keeps its decision unless the case itself changed.
-- So of the cases in content that was scored before, up to delivery $after, only those stay pending that
-- turned valid or invalid, or whose values under the same features now differ from the ones decided on.
DELETE FROM pending
WHERE case_id IN (
    WITH read_again AS (
        SELECT pending.*
        FROM pending
        JOIN store.deliveries USING (delivery_id)
        WHERE content_hash IN (
            SELECT content_hash
            FROM store.deliveries AS earlier
            WHERE earlier.delivery_id <= $after AND earlier.layout_id < deliveries.layout_id
        )
    ),

    decided AS (
        SELECT case_id, max(delivery_id) AS delivery_id
        FROM store.decisions
        WHERE case_id IN (SELECT case_id FROM read_again)
        GROUP BY case_id
    )

    SELECT case_id
    FROM decided
    JOIN store.cases AS before USING (case_id, delivery_id)
    JOIN store.layouts USING (layout_id)
    JOIN read_again AS after USING (case_id)
    WHERE before.is_valid = after.is_valid AND (
        layouts.signature <> after.signature
        OR row(before.numbers, before.labels, before.propensities)
            IS NOT DISTINCT FROM row(after.numbers, after.labels, after.propensities)
    )
);
