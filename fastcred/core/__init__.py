"""All that a model sees of the data: blocks of contracts, the outline, the timeline and passes."""
