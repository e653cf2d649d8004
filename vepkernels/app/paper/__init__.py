"""The figures and numbers of Miller, Vildavski & Norcia, recomputed through the public names."""
