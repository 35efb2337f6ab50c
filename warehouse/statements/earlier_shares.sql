-- The share at which each unit in to_draw was first drawn, if it was. The parameter is the text of the journal, in which
-- a line that a kill cut short lacks its semicolon.
CREATE OR REPLACE TEMP TABLE shares AS
WITH lines AS (
    SELECT unnest(string_split(?, chr(10))) AS line
),
earlier AS (
    SELECT unit, share, 0 AS source
    FROM store.lots
    UNION ALL
    SELECT split_part(line, ',', 1), try_cast(rtrim(split_part(line, ',', 2), ';') AS DOUBLE), 1
    FROM lines
    WHERE suffix(line, ';')
)
SELECT unit, arg_min(share, source) AS share
FROM earlier
SEMI JOIN to_draw USING (unit)
WHERE share IS NOT NULL
GROUP BY unit;
