"""What the meshcat viewer is sent."""
