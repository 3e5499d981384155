"""Saved fits: the file, the schema of its records, and what earlier releases wrote or pickled."""
