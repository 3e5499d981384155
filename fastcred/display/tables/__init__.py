"""A fit as a rating manual: its frames, and the workbook that holds them."""
