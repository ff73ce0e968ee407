"""From a plan to the motion that a controller makes of it."""
