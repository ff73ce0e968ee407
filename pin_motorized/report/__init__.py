"""Results as pages: the meshcat scene, plots and tables."""
