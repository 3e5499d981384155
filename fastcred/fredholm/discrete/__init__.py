"""The equation for a table or a finite portfolio."""
