"""Figures, drawn from Evokeds and arrays."""
