"""Simulating an epidemic in a synthetic population, with policies."""
