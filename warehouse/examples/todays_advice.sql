-- What may be acted on now, and for the other open cases why not? This is the query for a clinician's screen.
SELECT case_id, option, outcome_limit, evidence, verdict, sentence
FROM advice
WHERE withheld_because IS DISTINCT FROM 'decided'
ORDER BY case_id
LIMIT 20;
