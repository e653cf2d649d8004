"""How long to record, and in how many people, from a pilot recording."""
