"""Searches for a collision-free path between given configurations."""
