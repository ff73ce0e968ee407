"""Everything that we store or read back, each with its version and its migrations.

It may use `robot`, and the tasks and trajectories of `planning`. It knows no solver, and none of the public results.
"""
