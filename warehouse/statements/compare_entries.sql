-- Each incoming row against each stored entry of its id. is_same is equality as the study now reads them, and
-- is_alike is equality in the columns that both layouts have.
CREATE OR REPLACE TEMP TABLE compared AS
SELECT
    incoming.row_number,
    incoming.is_bad,
    stored.row_key,
    stored.delivery_id,
    stored.layout_id,
    stored.kind,
    {is_same} AS is_same,
    {is_alike} AS is_alike
FROM (FROM incoming WHERE id IN (FROM known_ids)) AS incoming
JOIN (FROM {entries} WHERE id IN (FROM known_ids)) AS stored USING (id);
