-- Moves the repeats out of matched, so that they are stored as new rows, and notes where each was first stated.
CREATE OR REPLACE TEMP TABLE restated AS
SELECT matched.row_number, coalesce(max(stated_in), held_key >> 32) AS stated_in
FROM matched
JOIN store.case_entries ON case_entries.row_key = held_key
WHERE is_repeat
GROUP BY matched.row_number, held_key;

DELETE FROM matched WHERE is_repeat;
