"""Refusing a mistake in a model at the statement that makes it."""
