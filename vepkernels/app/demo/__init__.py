"""Simulated experiments, written as the files that a lab would have."""
