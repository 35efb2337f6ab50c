-- The views, plain or materialised and in any schema, that use a column.
SELECT DISTINCT home.nspname || '.' || dependent.relname
FROM pg_catalog.pg_namespace AS own
JOIN pg_catalog.pg_class AS used ON used.relnamespace = own.oid
JOIN pg_catalog.pg_attribute ON attrelid = used.oid
JOIN pg_catalog.pg_depend ON refobjid = used.oid AND refobjsubid = attnum AND classid = CAST('pg_catalog.pg_rewrite' AS regclass)
JOIN pg_catalog.pg_rewrite ON pg_rewrite.oid = objid
JOIN pg_catalog.pg_class AS dependent ON dependent.oid = ev_class
JOIN pg_catalog.pg_namespace AS home ON home.oid = dependent.relnamespace
WHERE own.nspname = :schema AND used.relname = :table AND attname = :column
