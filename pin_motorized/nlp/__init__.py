"""Nonlinear programs in stages, and their solution. Nothing here knows about robots."""
