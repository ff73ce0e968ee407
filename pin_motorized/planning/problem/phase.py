"""How far a trajectory has come on its way from a coarse grid to the final one."""

from __future__ import annotations

from enum import Enum

_COARSE_BLUR = 6.0
"""Sharp friction makes many shallow optima, so it is softened until the final grid."""


class Phase(Enum):
    """Attributes:
    blur: the factor on the speeds over which friction changes its sign.
    samples: the least number of instants in a leg at which spheres are kept clear.
    """

    COARSE = _COARSE_BLUR, 1
    BETWEEN = _COARSE_BLUR**0.5, 1
    FINAL = 1.0, 80

    def __init__(self, blur: float, samples: int) -> None:
        self.blur, self.samples = blur, samples
