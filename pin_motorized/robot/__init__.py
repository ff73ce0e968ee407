"""Robots: a URDF, read and understood, with its base, motors and collision shapes."""
