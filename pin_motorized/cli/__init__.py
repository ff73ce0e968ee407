"""The `pin-motorized` command."""
