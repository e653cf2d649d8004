"""What was recorded: files, triggers, clocks, step sampling and artifacts."""
