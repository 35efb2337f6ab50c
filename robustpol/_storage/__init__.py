"""The warehouse: its schema, its one writer, the registry, and the copy that readers open."""
