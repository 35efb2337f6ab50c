-- What is wrong in the latest version of each extract?
SELECT source, column_name, reason, count(*) AS rows_refused, min(row_number) AS first_row
FROM quarantine
WHERE is_latest
GROUP BY source, column_name, reason
ORDER BY rows_refused DESC;
