-- The stored rows that have no reading under layout $layout_id, each with its latest reading under one of $usable.
-- A row is left if it was refused when it was last delivered, or if reading its file again gave other ids.
-- A reading that excluded the row kept none of its values, and does not count.
CREATE OR REPLACE TEMP TABLE carried AS
WITH unread AS (
    SELECT row_key, arg_max(id, delivery_id) AS latest_id
    FROM {entries}
    WHERE row_key NOT IN (
        SELECT row_key FROM store.holdings WHERE NOT is_held AND delivery_id IN (SELECT unnest($rereadings::INT[]))
    )
    GROUP BY row_key
    HAVING max(layout_id) < $layout_id AND arg_max(kind IS DISTINCT FROM 'refused', delivery_id)
        FILTER (delivery_id IN (SELECT delivery_id FROM store.deliveries))
),

in_force AS (
    SELECT id AS latest_id, arg_max(if(kind IS NULL, row_key, 0), delivery_id) AS current_key
    FROM {entries}
    WHERE coalesce(kind, 'withdrawn') = 'withdrawn'
    GROUP BY id
),

latest AS (
    SELECT
        entries.*,
        row_key IS NOT DISTINCT FROM current_key AS is_current,
        list_contains($usable::INT[], layout_id) AS is_usable
    FROM {entries} AS entries
    JOIN unread USING (row_key)
    LEFT JOIN in_force USING (latest_id)
    WHERE kind IS DISTINCT FROM 'refused' AND is_included IS NOT FALSE
    QUALIFY row_number() OVER (PARTITION BY row_key ORDER BY is_usable DESC, delivery_id DESC) = 1
)

SELECT * REPLACE (row_number() OVER (ORDER BY row_key) AS row_number)
FROM latest;
