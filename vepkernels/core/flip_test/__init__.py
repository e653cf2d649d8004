"""The test by sign flips, from arrays to p-values. docs/methods.md has its equations.

1. `residualize` takes the null model out of the data and of the tested columns.
2. `scores` multiplies the two, block by block.
3. `whiten` filters the residuals in space and time, for the pooled statistics.
4. `statistics` flips the blocks' signs and measures what is left. `difference` does so for a
   contrast, whose blocks come from the errors of two fits.
5. `p_values` ranks the data among the patterns of signs.
"""
