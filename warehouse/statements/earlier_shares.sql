-- The share at which each unit in to_draw was first drawn, if it was. The parameter is the text of the journal, in which
-- a line that a kill cut short lacks its semicolon. A line is about a unit, or after a restore about one of its cases.
CREATE OR REPLACE TEMP TABLE shares AS
WITH lines AS (
    SELECT unnest(string_split(?, chr(10))) AS line
),
journal AS (
    SELECT split_part(line, ',', 1) AS digest, try_cast(rtrim(split_part(line, ',', 2), ';') AS DOUBLE) AS share
    FROM lines
    WHERE suffix(line, ';')
),
earlier AS (
    SELECT unit, share, 0 AS source
    FROM store.lots
    UNION ALL
    SELECT digest, share, 1
    FROM journal
    UNION ALL
    SELECT unit, share, 2
    FROM (SELECT unit, sha256(key || 'lot of ' || case_id)[:32] AS digest FROM to_draw CROSS JOIN store.lot_key)
    JOIN journal USING (digest)
)
SELECT unit, arg_min(share, source) AS share
FROM earlier
SEMI JOIN to_draw USING (unit)
WHERE share IS NOT NULL
GROUP BY unit;
