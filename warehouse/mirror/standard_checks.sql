-- The check constraints in a schema. The names are in capitals for a SQL Server that tells letter cases apart.
SELECT TABLE_NAME, CONSTRAINT_NAME
FROM INFORMATION_SCHEMA.TABLE_CONSTRAINTS
WHERE TABLE_SCHEMA = :schema AND CONSTRAINT_TYPE = 'CHECK'
