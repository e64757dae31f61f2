"""Measured and simulated data: files in, flows and chains out."""
