"""What comes before the optimiser: checking the start, and choosing what a task leaves open, such as its grasps."""
