"""The warehouse on disk: its one writer, its migrations, and the published copy."""
