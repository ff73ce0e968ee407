"""Files to a description: XML, xacro, packages and meshes. Of `robot`, it may use `inertia` only."""
