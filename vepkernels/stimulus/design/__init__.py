"""Designing an experiment, and judging a design before anything is recorded."""
