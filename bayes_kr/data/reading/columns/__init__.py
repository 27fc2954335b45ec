"""Choosing the columns that hold the dates, the regions and the counts."""
