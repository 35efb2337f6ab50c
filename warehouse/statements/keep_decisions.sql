-- A case that is read again after an edit to the study, or put back in force, keeps a decision that was made for
-- that very row up to delivery $after. It stays pending only if it turned valid or invalid, if its values under the
-- same features now differ, if it could not be scored then and can be now, if it was let in or shut out, or if it is
-- to be answered again.
DELETE FROM pending
WHERE case_id NOT IN (SELECT case_id FROM again) AND case_id IN (
    WITH reread AS (
        SELECT case_id, origin, cases.is_valid, pending.is_valid AS can_be_scored, signature,
            pending.is_included, cases.numbers, cases.labels, cases.propensities
        FROM pending
        JOIN store.cases AS cases USING (case_id, delivery_id)
        WHERE origin IS NOT NULL
    ),

    decided AS (
        SELECT case_id, arg_max(delivery_id, scoring_id) AS delivery_id, arg_max(status, scoring_id) AS status
        FROM store.decisions
        ANTI JOIN store.withdrawn_decisions USING (case_id, scoring_id)
        WHERE case_id IN (SELECT case_id FROM reread)
        GROUP BY case_id
    )

    SELECT case_id
    FROM decided
    JOIN store.case_entries AS before USING (case_id, delivery_id)
    JOIN store.layouts USING (layout_id)
    JOIN reread USING (case_id)
    WHERE before.delivery_id <= $after
        AND before.row_key = reread.origin
        AND before.is_valid = reread.is_valid
        AND reread.is_included = (status <> 'excluded')
        AND NOT (can_be_scored AND status = 'invalid_input')
        AND (
            layouts.signature <> reread.signature
            OR row(before.numbers, before.labels, before.propensities)
                IS NOT DISTINCT FROM row(reread.numbers, reread.labels, reread.propensities)
        )
);
