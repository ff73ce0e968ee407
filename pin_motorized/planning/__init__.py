"""From a task to a verified plan."""
