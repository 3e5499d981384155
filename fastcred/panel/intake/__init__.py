"""From the rows of a frame or file to checked blocks of whole contracts."""
