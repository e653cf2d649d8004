"""Signatures, sequences, transforms and solvers: NumPy and SciPy only, no MNE, no files."""
