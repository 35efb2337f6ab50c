-- The tables in a schema that are in a publication and have no replica identity, so that nothing can be deleted there.
SELECT relname
FROM pg_catalog.pg_class
JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
WHERE nspname = :schema AND relkind = 'r' AND relreplident IN ('d', 'n')
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_index WHERE indrelid = pg_class.oid AND indisprimary)
    AND relname IN (SELECT tablename FROM pg_catalog.pg_publication_tables WHERE schemaname = :schema)
