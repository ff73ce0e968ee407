# pin-motorized on conda-forge's Pinocchio, which has pinocchio.casadi. In a clone:
#     micromamba create -y -f environment.yml
name: pin-motorized
channels: [conda-forge]
dependencies:
  - python>=3.11
  - pinocchio>=3.9,<5
  - casadi>=3.7.2
  - c-compiler
  - contourpy
  - example-robot-data
  - ezdxf
  - filelock
  - jinja2
  - loky
  - meshcat-python
  - numpy>=2.3
  - openpyxl
  - pillow>=10.1
  - pint
  - platformdirs
  - plotly
  - pycollada
  - pyyaml
  - rich
  - scikit-fem>=12
  - scipy>=1.15
  - threadpoolctl
  - tomli-w
  - tornado
  - trimesh>=4.6
  - u-msgpack-python
  - pip
  - pip:
      - xacro>=2.1.1
      - ./conda
