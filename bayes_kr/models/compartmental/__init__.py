"""Compartment models, solved as ODEs or in stochastic steps."""
