"""Read and write plain delimited text."""
