"""The base's wheels and casters: as the URDF has them, as they are inferred, and their geometry."""
