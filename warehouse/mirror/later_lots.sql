-- The share at which each lot was drawn since a time, in a mirror or a warehouse. Oracle reserves that column's name.
SELECT case_id, {share}
FROM {schema}lots
WHERE drawn_at > :since
