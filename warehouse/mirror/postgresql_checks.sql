-- The check constraints in a schema.
SELECT relname, conname
FROM pg_catalog.pg_constraint
JOIN pg_catalog.pg_class ON pg_class.oid = conrelid
JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
WHERE nspname = :schema AND contype = 'c'
