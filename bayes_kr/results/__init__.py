"""The result of a fit: its groups, checks and record, and its folder on disk."""
