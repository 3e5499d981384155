"""How a fit gives premiums and describes itself: by its model alone, or by the model on top of a tariff."""
