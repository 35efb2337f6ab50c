-- The ids of the records and cases of the patients in $1. A record that was corrected from one patient to another is
-- the later one's.
WITH patients AS (
    SELECT unnest($1::VARCHAR[]) AS patient_id
),
owners AS (
    SELECT record_id, arg_max(patient_id, (kind IS NULL, delivery_id)) AS patient_id
    FROM store.records
    GROUP BY record_id
)
SELECT record_id FROM owners SEMI JOIN patients USING (patient_id)
UNION
SELECT case_id FROM store.cases SEMI JOIN patients USING (patient_id)
