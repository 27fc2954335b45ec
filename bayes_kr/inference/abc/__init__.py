"""Approximate Bayesian computation by sequential Monte Carlo (ABC-SMC)."""
