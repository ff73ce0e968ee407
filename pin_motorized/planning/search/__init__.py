"""From a seed to a verified trajectory. It may use the three other rooms of `planning`."""
