"""Kinematics and dynamics as CasADi expressions of the state and of the motors' parameters."""
