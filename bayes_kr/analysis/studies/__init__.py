"""Listing and running the reanalyses of published studies."""
