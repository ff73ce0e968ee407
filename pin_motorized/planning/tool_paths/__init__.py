"""Tool paths: the goal that follows a list of points, its CSV file, and its timing."""
