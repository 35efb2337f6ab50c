-- Made-up cases with a column of each type, for a rehearsal.
CREATE OR REPLACE VIEW {name} AS
SELECT
    id::VARCHAR AS case_id,
    'made up' AS note,
    'é ≥ 😀' AS letters,
    id = 1 AS flag,
    id AS small,
    id::BIGINT << 40 AS large,
    id / 3 AS fraction,
    DATE '2000-01-01' AS on_day,
    TIMESTAMPTZ '2000-01-01 00:00:00.5+00' AS moment,
    ['a', 'b'] AS texts,
    NULL::DOUBLE AS {last}
FROM (SELECT unnest({ids}) AS id)
