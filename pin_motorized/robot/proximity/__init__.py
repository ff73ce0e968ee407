"""Fast collision tests and distances for the search and the solver. Verification shares none of this."""
