"""What was shown: the Stimulus, log readers and experiment design."""
