"""What several models put in their rating tables."""
