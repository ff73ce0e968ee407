# conda-forge's Pinocchio has pinocchio.casadi. This file is untested.
name: pin-motorized
channels: [conda-forge]
dependencies:
  - python>=3.11
  - pinocchio>=4.1,<5
  - casadi>=3.8
  - c-compiler
  - contourpy
  - example-robot-data
  - ezdxf
  - filelock
  - jinja2
  - loky
  - meshcat-python
  - numpy>=2
  - openpyxl
  - pint
  - platformdirs
  - plotly
  - pycollada
  - pyyaml
  - rich
  - scikit-fem>=12
  - scipy
  - threadpoolctl
  - tomli-w
  - tornado
  - trimesh
  - u-msgpack-python
  - pip
  - pip: [xacro]
# Then, so that pip does not add its own Pinocchio: pip install --no-deps .
