"""Runs a study's query over its [tables], each of which is staged first."""
