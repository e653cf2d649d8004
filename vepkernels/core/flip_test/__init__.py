"""The test by sign flips, from arrays to p-values."""
