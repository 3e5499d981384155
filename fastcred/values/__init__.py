"""Numbers, periods and names as people write them, whether they come from a file or a frame."""
