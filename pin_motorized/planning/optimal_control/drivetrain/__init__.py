"""The kernels and the constraint blocks of the wheels, of the battery, and of breakaway friction."""
