"""What is computed from a model or a fit: forecasts, scenarios, comparisons and SBC."""
