"""What a fit knows of the data and the model that it came from."""
