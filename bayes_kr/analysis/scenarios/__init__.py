"""Scenarios, which run a model with and without an intervention."""
