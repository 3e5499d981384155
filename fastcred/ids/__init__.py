"""Ids and labels: telling them apart, numbering them and looking them up."""
