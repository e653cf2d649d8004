"""The choices that the bare command makes, each with its reason."""
