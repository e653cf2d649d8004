"""Model systems and simulated recordings."""
