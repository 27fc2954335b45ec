"""Forecasts from a fit, and backtests that score such forecasts."""
