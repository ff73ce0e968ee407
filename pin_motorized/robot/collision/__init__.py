"""A structure's shapes, their pairs and distances, and simple solids for a solver. It may use `structure`."""
