-- Holds each case in to_review against today's rules and its latest values. The result has the columns of
-- store.case_reviews, and only the rows that differ from it. A ban whose entry in $options is NULL binds every option.
CREATE OR REPLACE TEMP TABLE reviewed AS
WITH entries AS (
    SELECT
        case_id, delivery_id, row_key, kind, stated_in, is_valid, signature,
        hash(numbers, labels, propensities) AS content, {is_included} AS is_included, {rulings} AS rulings
    FROM store.case_entries
    JOIN store.layouts USING (layout_id)
    SEMI JOIN to_review USING (case_id)
),

in_force AS (
    FROM entries
    WHERE kind IS DISTINCT FROM 'superseded'
    QUALIFY delivery_id = max(delivery_id) OVER (PARTITION BY case_id)
),

made AS (
    SELECT case_id, delivery_id, status, decision
    FROM store.decisions
    SEMI JOIN to_review USING (case_id)
    ANTI JOIN store.withdrawn_decisions USING (case_id, scoring_id)
    QUALIFY scoring_id = max(scoring_id) OVER (PARTITION BY case_id)
),

deliveries AS (
    SELECT
        delivery_id, run_id, modified_at, is_retracted IS TRUE AS is_retracted,
        coalesce(delivered_at, started_at) AS delivered_at,
        regexp_replace(source, '\d+', '', 'g') AS series,
        is_retracted IS NOT TRUE
            AND bool_or(is_retracted IS NOT TRUE AND is_gone IS NOT TRUE) OVER (PARTITION BY source) AS is_standing
    FROM store.deliveries
    LEFT JOIN store.runs USING (run_id)
),

confirmations AS (
    SELECT row_key, max(modified_at) AS confirmed_at
    FROM store.holdings
    JOIN deliveries USING (delivery_id)
    WHERE is_held AND is_standing AND row_key IN (SELECT row_key FROM entries)
    GROUP BY row_key
),

-- Each delivered row as it was last read, and when it was last said afresh. A repeat is no fresher than its original.
versions AS (
    SELECT
        case_id, row_key, rulings, content, signature, own.run_id, own.series,
        greatest(original.modified_at, confirmed_at) AS said_at,
        own.is_standing OR confirmed_at IS NOT NULL AS is_standing
    FROM (
        SELECT
            case_id, row_key, arg_max_null(rulings, delivery_id) AS rulings, max(stated_in) AS stated_in,
            arg_max(content, delivery_id) AS content, arg_max(signature, delivery_id) AS signature
        FROM entries
        GROUP BY case_id, row_key
    )
    JOIN deliveries AS own ON own.delivery_id = row_key >> 32
    JOIN deliveries AS original ON original.delivery_id = coalesce(stated_in, row_key >> 32)
    LEFT JOIN confirmations USING (row_key)
),

-- The versions that may be the latest: the one in force, and any that it is not surely later than.
candidates AS (
    SELECT case_id, rulings, 'forbidden' AS veto
    FROM in_force
    UNION ALL
    SELECT case_id, other.rulings, 'disputed'
    FROM in_force
    JOIN versions AS own USING (case_id, row_key)
    JOIN versions AS other USING (case_id)
    WHERE other.is_standing AND other.row_key <> own.row_key AND (
        other.said_at > own.said_at
        OR (other.said_at = own.said_at AND other.run_id = own.run_id AND other.series <> own.series)
    )
    UNION ALL
    SELECT case_id, NULL, 'disputed'
    FROM store.unread_cases
),

-- One run read a file with other values before the one in force, although that file is the newer.
overtaken AS (
    SELECT case_id
    FROM in_force
    JOIN versions AS own USING (case_id, row_key)
    JOIN versions AS other USING (case_id)
    WHERE other.is_standing AND other.said_at > own.said_at AND other.run_id = own.run_id
        AND other.series <> own.series AND other.signature = own.signature AND other.content <> own.content
),

bans AS (
    SELECT
        unnest($options::VARCHAR[]) AS option,
        unnest($rules::VARCHAR[]) AS rule,
        generate_subscripts($rules::VARCHAR[], 1) AS number
),

vetoes AS (
    SELECT case_id, max(veto) AS veto, arg_max(rule, (veto, number)) AS rule
    FROM candidates
    JOIN made USING (case_id)
    JOIN bans ON coalesce(option, decision) = decision
    WHERE rulings[number] IS NOT FALSE
    GROUP BY case_id
),

-- A record that is excluded or refused counts only if it came after its case, since one file may serve as both.
decided AS (
    SELECT case_id
    FROM (
        SELECT
            record_id AS case_id,
            row_key,
            arg_max(kind IS DISTINCT FROM 'refused' AND is_included IS NOT FALSE, delivery_id) AS is_accepted
        FROM store.record_entries
        WHERE record_id IN (FROM to_review)
        GROUP BY record_id, row_key
    )
    JOIN deliveries ON delivery_id = row_key >> 32
    JOIN (SELECT case_id, min(row_key) AS first_key FROM entries GROUP BY case_id) USING (case_id)
    WHERE NOT is_retracted AND (is_accepted OR row_key > first_key)
    UNION
    SELECT record_id
    FROM store.records
    WHERE record_id IN (FROM to_review) AND coalesce(kind, 'withdrawn') = 'withdrawn'
    GROUP BY record_id
    HAVING arg_max(kind IS NULL AND is_included IS NOT FALSE, delivery_id)
),

renewals AS (
    SELECT row_key, delivered_at AS renewed_at
    FROM store.renewals
    JOIN deliveries USING (delivery_id)
    WHERE NOT is_retracted
),

found AS (
    SELECT
        case_id,
        CASE
            WHEN in_force.is_included = (status = 'excluded') THEN if(in_force.is_included, 'included', 'excluded')
            ELSE vetoes.veto
        END AS veto,
        rule,
        case_id IN (FROM overtaken)
        OR (status IS NOT NULL AND case_id IN (SELECT case_id FROM store.unread_cases))
        OR coalesce(
            in_force.delivery_id > $scored AND scored.row_key IS NOT NULL AND (
                (in_force.row_key, in_force.is_valid) <> (scored.row_key, scored.is_valid)
                OR (in_force.signature = scored.signature AND in_force.content <> scored.content)
            ),
            false
        ) AS is_stale,
        case_id IN (FROM decided) AS is_decided,
        to_timestamp(epoch(greatest(delivered_at, renewed_at)) + $valid_seconds::DOUBLE) AS valid_until,
        coalesce(valid_until <= now(), false) AS is_expired
    FROM in_force
    LEFT JOIN (SELECT case_id, delivery_id AS scored_in, status FROM made) USING (case_id)
    LEFT JOIN (SELECT * RENAME (delivery_id AS scored_in) FROM entries) AS scored USING (case_id, scored_in)
    LEFT JOIN vetoes USING (case_id)
    LEFT JOIN deliveries ON deliveries.delivery_id = in_force.row_key >> 32
    LEFT JOIN renewals ON renewals.row_key = in_force.row_key
)

FROM found
WHERE veto IS NOT NULL OR is_stale OR is_decided OR valid_until IS NOT NULL
    OR case_id IN (SELECT case_id FROM store.case_reviews)
EXCEPT
SELECT * EXCLUDE (reviewed_at)
FROM store.case_reviews
SEMI JOIN to_review USING (case_id);
