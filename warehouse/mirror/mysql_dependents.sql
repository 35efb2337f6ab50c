-- The views that name both a table and a column, among those whose text the account may see.
SELECT concat(table_schema, '.', table_name)
FROM information_schema.views
WHERE instr(view_definition, :table) AND instr(view_definition, :column)
