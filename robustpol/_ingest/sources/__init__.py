"""Finds a source's files, and tells which are new and which are still being written."""
