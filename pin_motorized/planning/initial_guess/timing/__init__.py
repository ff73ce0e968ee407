"""Gives a geometric path its timing: how long it needs, and a trajectory along it."""
