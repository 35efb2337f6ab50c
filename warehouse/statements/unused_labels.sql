-- The labels that no record or case has. One is_public if the study names it, or if a model may advise it.
WITH used AS (
    SELECT unnest([decision, site] || labels) AS spelling FROM store.records
    UNION
    SELECT unnest(labels) FROM store.cases
),
settings AS (
    SELECT settings::VARCHAR AS text FROM store.layouts
    UNION
    SELECT settings::VARCHAR FROM store.models
)
SELECT
    column_name,
    spelling,
    EXISTS (FROM settings WHERE contains(lower(text), lower(to_json(spelling)::VARCHAR)))
        OR spelling IN (SELECT option FROM main.model_options WHERE excluded_because IS NULL) AS is_public
FROM store.spellings
ANTI JOIN used USING (spelling)
