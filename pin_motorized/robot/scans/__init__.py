"""Point clouds and occupancy maps: reading their files, and the tree of boxes in which they are held."""
