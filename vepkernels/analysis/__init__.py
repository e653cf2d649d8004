"""Kernels, reconstructions, comparisons and their statistics."""
