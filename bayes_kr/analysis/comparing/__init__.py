"""Comparing the fits of several methods, or of rival models, to the same data."""
