"""Constraints on a motor design that keep the inertia of each link physically consistent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import casadi as ca
import numpy as np

from ..motor.base import Motor
from ..robot.mounted_inertias import body_moments, payload_values
from ..robot.robot_system import RobotSystem

_LINK_RESERVE = 0.02
"""Share of a link's inertia, in every direction, that must be left when a lighter motor is put in."""


def link_margins(
    system: RobotSystem, motors: Mapping[str, Motor], joints: Iterable[str], room: float = 0.0
) -> dict[tuple[str, str], ca.SX]:
    """Margins that are positive while links keep a physical inertia when their motors are replaced by `motors`.

    They concern those `joints` whose link's inertia includes the original motor. Each such link gives the four leading
    minors of its normalised second-moment matrix, keyed by (joint, constraint name). `room` is a further share of the
    link's inertia that must remain.
    """
    moments = body_moments(system.structure, system.settings, motors, payload_values(system.payloads))
    replaced = {system.structure.mounts[name][0]: name for name in joints if name in system.settings.included_motors}
    margins = {}
    for body, name in replaced.items():
        values, vectors = np.linalg.eigh(system.moments[body])
        whiten = vectors / np.sqrt(np.maximum(values, 0.05 * values[-2]) + 1e-9)  # a flat link has a zero among them
        above_reserve = moments[body] - _LINK_RESERVE * system.moments[body]
        left = whiten.T @ above_reserve @ whiten - room * np.eye(4)
        for size in range(1, 5):  # it is positive definite if its leading minors are positive
            margins[name, f"inertia left in its link ({size})"] = ca.det(ca.SX(left[:size, :size]))
    return margins
