-- The staged cases, one for each id. A refused row with an id is kept as an invalid case, so that the patient gets
-- a row in decisions and loses any earlier recommendation.
-- It is a view, so that only the rows of repeated ids are held in memory. The others stream through.
CREATE OR REPLACE TEMP VIEW incoming AS
WITH repeats AS (
    SELECT row_number
    FROM {staged}
    LEFT JOIN {refused} AS refused USING (row_number)
    WHERE id IN (SELECT id FROM {repeated})
    QUALIFY row_number() OVER (PARTITION BY id ORDER BY ({is_included}) IS FALSE, refused.reason IS NULL, row_number) > 1
)

SELECT
    id,
    row_number,
    refused.reason IS NOT NULL AS is_bad,
    NOT is_bad AS is_valid,
    {patient}::VARCHAR AS patient_id,
    if(is_bad, NULL, {lot_by})::VARCHAR AS lot_by,
    if(is_bad, NULL, {is_included})::BOOLEAN AS is_included,
    if(is_bad, NULL, {rulings})::BOOLEAN[] AS rulings,
    if(is_bad, NULL, {numbers}) AS numbers,
    if(is_bad, NULL, {labels}) AS labels,
    if(is_bad, NULL, {propensities}) AS propensities
FROM {staged}
LEFT JOIN {refused} AS refused USING (row_number)
ANTI JOIN repeats USING (row_number)
WHERE id IS NOT NULL;
