"""Simulation-based calibration (SBC), which tests a method on simulated data."""
