"""The TOML configuration: its keys, and reading it with helpful errors."""
