-- The incoming rows that are no news. One is unchanged if the previous version of its source held it, and so says
-- nothing about which version is current. Otherwise it repeats the current version, and so confirms that.
-- Where every delivery $restates its rows, one that was held but is no longer current is news: it is_repeat.
-- An unchanged row needs an entry only if the study now reads it otherwise than it is stored.
CREATE OR REPLACE TEMP TABLE matched AS
WITH marked AS (
    SELECT
        *,
        coalesce(kind, 'withdrawn') = 'withdrawn' AS is_in_force,
        row_key IN ({held}) AND kind IS DISTINCT FROM 'withdrawn' AS was_held
    FROM compared
),

latest AS (
    SELECT
        row_number,
        arg_max(if(kind IS NULL, row_key, 0), delivery_id) FILTER (is_in_force) AS current_key,
        arg_max(kind IS NULL AND is_same, delivery_id) FILTER (is_in_force) AS equals_current,
        arg_max(row_key, delivery_id) FILTER (was_held) AS held_key,
        arg_max(is_same, delivery_id) FILTER (was_held) AS equals_held,
        coalesce(
            arg_max(is_alike OR $is_same_content OR (is_bad AND $is_edited), delivery_id) FILTER (was_held), false
        ) AS is_held,
        is_held AND (NOT $restates OR held_key IS NOT DISTINCT FROM current_key) AS is_unchanged
    FROM marked
    GROUP BY row_number
)

SELECT
    row_number,
    if(is_unchanged, held_key, current_key) AS row_key,
    is_unchanged,
    is_unchanged AND NOT equals_held AS needs_entry,
    NOT is_unchanged OR held_key IS NOT DISTINCT FROM current_key AS is_current,
    is_held AND NOT is_unchanged AND equals_current IS NOT TRUE AS is_repeat,
    held_key
FROM latest
WHERE is_held OR equals_current;
