"""Cross-checks of the dynamics against code and laws that are independent of them."""
