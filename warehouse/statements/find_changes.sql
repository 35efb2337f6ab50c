-- The ids whose entry in force is not the true one. The true version of an id is the row that was stated last, among
-- those that the standing deliveries hold. A delivery states the rows that it did not inherit.
-- The lists follow each standing delivery whose parent does not stand, as its tip, back through its ancestors.
-- What a retracted ancestor stated counts as stated by its speaker, the next one that is not retracted.
CREATE OR REPLACE TEMP TABLE changes AS
WITH lines AS (
    SELECT unnest($tips::INT[]) AS tip, unnest($ancestors::INT[]) AS delivery_id, unnest($speakers::INT[]) AS speaker
),

claims AS (
    SELECT row_key, delivery_id AS stated_in, is_gone IS NOT TRUE AS is_standing
    FROM {events}
    JOIN store.deliveries USING (delivery_id)
    WHERE is_held AND is_retracted IS NOT TRUE
    UNION ALL
    SELECT row_key, arg_max(speaker, delivery_id), true
    FROM {events}
    JOIN lines USING (delivery_id)
    GROUP BY tip, row_key
    HAVING arg_max(is_held, delivery_id)
),

-- Cases that were equal as first read share a row, so a new reading of it is only as good as the delivery that gave it.
readings AS (
    SELECT
        row_key,
        max(delivery_id) AS delivery_id,
        arg_max(id, delivery_id) AS id,
        arg_max(layout_id, delivery_id) AS layout_id,
        arg_max(kind IS NOT DISTINCT FROM 'refused', delivery_id) AS is_refused
    FROM {entries}
    WHERE kind IS DISTINCT FROM 'withdrawn' AND (
        origin IS NULL OR NOT $are_cases
        OR delivery_id IN (SELECT delivery_id FROM store.deliveries WHERE is_retracted IS NOT TRUE)
    )
    GROUP BY row_key
),

in_force AS (
    SELECT
        id,
        max(delivery_id) AS delivery_id,
        arg_max(row_key, delivery_id) AS row_key,
        arg_max(layout_id, delivery_id) AS layout_id
    FROM {entries}
    WHERE coalesce(kind, 'withdrawn') = 'withdrawn'
    GROUP BY id
    HAVING arg_max(kind IS NULL, delivery_id)
),

-- A source that holds a refused row has not withdrawn the record, so its earlier version stays.
spared AS (
    SELECT id FROM claims JOIN readings USING (row_key) SEMI JOIN in_force USING (id) WHERE is_refused AND is_standing
),

truth AS (
    SELECT id, max([stated_in, row_key, delivery_id, layout_id]) AS best
    FROM claims
    JOIN readings USING (row_key)
    WHERE NOT is_refused AND (is_standing OR id IN (FROM spared))
    GROUP BY id
)

SELECT
    id,
    best IS NULL AS is_removed,
    coalesce(best[2], in_force.row_key) AS row_key,
    coalesce(best[3], in_force.delivery_id) AS delivery_id
FROM truth
FULL JOIN in_force USING (id)
WHERE (best[2] IS DISTINCT FROM in_force.row_key OR ($are_cases AND best[4] <> in_force.layout_id))
    AND greatest(best[4], in_force.layout_id) >= $first_layout_id;
