"""Going back to an older warehouse: the archive that holds one, and the journal of what that must not undo."""
