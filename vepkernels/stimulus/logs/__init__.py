"""Stimulus logs: a file becomes a table, by its format, and any table becomes a Stimulus."""

from .read import read_stimulus_log
from .write import write_stimulus_log

__all__ = ["read_stimulus_log", "write_stimulus_log"]
