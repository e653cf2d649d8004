"""The results in plain sentences, worded from the verdicts."""
