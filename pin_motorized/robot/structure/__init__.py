"""A description to bodies and joints: roles, base, end effector and inputs. It may use `urdf` and `settings`."""
