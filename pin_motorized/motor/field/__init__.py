"""A two-dimensional, nonlinear field solution of a motor given by its geometry.

It reads the motor's dimensions and materials, and none of the closed form's formulas, so each checks the other.
SciPy and scikit-fem are imported only when a field is solved.
"""
