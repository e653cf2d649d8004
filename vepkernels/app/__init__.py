"""Configuration, pipeline, report and command line."""
