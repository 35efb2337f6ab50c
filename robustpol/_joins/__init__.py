"""Runs a study's query over its [tables], each of which has passed the input gate."""
