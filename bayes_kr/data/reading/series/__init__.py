"""Turning dated records into new counts for each period and region."""
