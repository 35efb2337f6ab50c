-- The staged records, one for each id. A refused or excluded one keeps its ids and nothing else.
-- Of an id's sound rows the one with the longest follow-up counts. A time waits until it is known how it ended.
CREATE OR REPLACE TEMP TABLE incoming AS
WITH judged AS (
    SELECT staged.*, refused.reason IS NOT NULL AS is_bad, ({is_included}) IS FALSE AS is_excluded
    FROM {staged} AS staged
    LEFT JOIN {refused} AS refused USING (row_number)
),

named AS (
    SELECT
        {record_id} AS id,
        row_number,
        is_bad,
        {patient}::VARCHAR AS patient_id,
        if(is_bad OR is_excluded, '', decision) AS decision,
        if(is_bad, NULL, {decided_at})::TIMESTAMP AS decided_at,
        if(is_bad, NULL, {assigned_at})::TIMESTAMP AS assigned_at,
        if(is_bad, NULL, {site})::VARCHAR AS site,
        if(is_bad, NULL, {is_included})::BOOLEAN AS is_included,
        if(is_bad, NULL, {rulings})::BOOLEAN[] AS rulings,
        if(is_bad, NULL, {outcome}) AS outcome,
        if(is_bad, NULL, {event})::BOOLEAN AS event,
        if(is_bad, NULL, {is_worst})::BOOLEAN AS is_worst,
        if(is_bad, NULL, {others})::DOUBLE[] AS others,
        if(is_bad, [], {numbers}) AS numbers,
        if(is_bad, [], {labels}) AS labels,
        if(is_bad, [], {propensities}) AS propensities
    FROM judged
)

SELECT *
FROM named
WHERE id IS NOT NULL
QUALIFY row_number() OVER (PARTITION BY id ORDER BY is_included IS FALSE, is_bad, outcome DESC, row_number) = 1;
