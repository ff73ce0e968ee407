"""Checks what no choice of actuators can mend: whether the base tips or slips in its rating, and what would cure it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import Array
from ...planning.task import Task
from ...robot.inertia import GRAVITY
from ...robot.robot_system import RobotSystem
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_motion
from ...robot.wheel_loads import wheel_loads
from .base_rating import (
    BaseRating,
    case_states,
    centres_of_mass,
    farthest_poses,
    on_rated_slope,
    rated_cases,
    sampled_poses,
    travel_pose,
)
from .joint_demands import arm_joints

TIPPING_MARGIN = Task.tipping_margin
"""The metres that the zero-moment point must stay inside the footprint, as in a task by default."""
_BALLAST_HEIGHT = 0.1
"""Metres above the floor at which ballast is taken to be."""
_BALLAST_STEP, _REACH_STEP = 0.5, 0.01
"""The kg to which a ballast is rounded up, and the metres to which a reach is rounded down."""
_MOST_BALLAST = 5.0
"""A ballast of more than this many times the robot's mass is no cure."""
_REACH_POSES, _REACH_SEARCHES = 4000, 6
"""How many random poses are sampled for the nearest that tips, and how many of them start a local optimisation."""
_HOPELESS_GRIP = 10.0
"""The coefficient of friction that stands for a wheel that lifts off the floor."""


@dataclass(frozen=True)
class BaseCheck:
    """Whether the base stays upright and keeps its grip in its rating. What is not checked is None.

    Attributes:
        tipping_margin: metres by which the zero-moment point is inside the footprint, with the rated payload at its
            worst reach, while braking on the rated slope in the worst heading. It must be `required_margin` or more.
        tipping_pose, tipping_direction_deg: the arm's joint positions then, and the direction in which the robot would
            fall, anticlockwise from the base's x axis.
        ballast, ballast_position: the kg, and their (x, y, z) in metres in the base frame, that would cure tipping.
        reach: the horizontal distance in metres from the base's origin within which the tool may be without tipping.
        grip_needed, grip: the coefficient of friction that the rated motions need, and that of the floor.
        grip_case, travel_pose: the motion that needs most, and the arm's joint positions for which that holds.
    """

    tipping_margin: float | None = None
    required_margin: float | None = None
    tipping_pose: Mapping[str, float] | None = None
    tipping_direction_deg: float | None = None
    ballast: float | None = None
    ballast_position: tuple[float, ...] | None = None
    reach: float | None = None
    grip_needed: float | None = None
    grip: float | None = None
    grip_case: str | None = None
    travel_pose: Mapping[str, float] | None = None

    @property
    def tips(self) -> bool:
        """Whether the tipping margin is less than is required."""
        return self.tipping_margin is not None and self.tipping_margin < (self.required_margin or 0.0)

    @property
    def slips(self) -> bool:
        """Whether a wheel needs more grip than the floor has."""
        return (self.grip_needed or 0.0) > (self.grip or 0.0)


def check_base(loads: Sequence[RobotSystem], rating: BaseRating, offset: float) -> BaseCheck:
    """Check tipping and grip for a robot that carries its rated payloads, up to `offset` metres off the tools.

    Tipping is checked for the worst of the `loads`, and grip for the first, which has them all.
    """
    loaded, check = loads[0], BaseCheck()
    if len(loaded.structure.chassis.footprint):
        check = min((_check_tipping(each, rating, offset) for each in loads), key=lambda own: own.tipping_margin or 0.0)
    if (wheels := loaded.structure.wheel_set) is None:
        return check
    pose, system = travel_pose(loaded), on_rated_slope(loaded, rating)
    needs = {c.where: wheel_loads(system, case_states(system, c, pose[None])).grip.max() for c in rated_cases(rating)}
    where = max(needs, key=needs.__getitem__)
    needed = round(min(float(needs[where]), _HOPELESS_GRIP), 3)
    return replace(check, grip_needed=needed, grip=wheels.grip, grip_case=where, travel_pose=_named(loaded, pose))


def _named(system: RobotSystem, z: Array) -> dict[str, float]:
    """The arm's joint positions in this configuration, by name."""
    return dict(zip(arm_joints(system), z[3:].round(4).tolist(), strict=True))


def _check_tipping(loaded: RobotSystem, rating: BaseRating, offset: float) -> BaseCheck:
    """The least tipping margin over all poses and all edges of the footprint, and the cures if it is too small.

    Along an edge's normal, the zero-moment point is the centre of mass, moved out in proportion to its height.
    """
    chassis, mass = loaded.structure.chassis, sum(body.mass for body in list(loaded.model.inertias)[1:])
    normals, offsets = chassis.edges
    ahead = np.array([math.cos(chassis.heading), math.sin(chassis.heading)])
    braking = rating.acceleration * (
        np.abs(normals @ ahead) if loaded.drive == "differential" else np.ones(len(normals))
    )
    leans = (rating.downhill_acceleration + braking) / (GRAVITY * math.cos(rating.slope))
    directions = np.c_[normals, leans]
    by_offset = loaded.payload_mass * offset * np.hypot(1, leans) / mass
    poses = farthest_poses(loaded, directions)
    points = (centres_of_mass(loaded, poses) * directions).sum(axis=1) + by_offset
    edge = int((offsets - points).argmin())
    check = BaseCheck(
        round(float(offsets[edge] - points[edge]), 4),
        TIPPING_MARGIN,
        _named(loaded, poses[edge]),
        round(math.degrees(math.atan2(*normals[edge, ::-1])), 1) + 0.0,
    )
    if not check.tips:
        return check
    allowed = offsets - TIPPING_MARGIN
    ballast, position = _ballast(directions, allowed, mass * (points - allowed), _MOST_BALLAST * mass)
    reach = _safe_reach(loaded, directions, allowed - by_offset, poses)
    return replace(check, ballast=ballast, ballast_position=position, reach=reach)


def _ballast(
    directions: Array, allowed: Array, excess: Array, most: float
) -> tuple[float, tuple[float, ...]] | tuple[None, None]:
    """The least ballast in kg that keeps the zero-moment point within `allowed` at every edge, and its place.

    `excess` is each edge's moment to be cured, in kg·m. It is a linear program in the ballast and its first moments.
    """
    from scipy.optimize import linprog

    normals, room = directions[:, :2], allowed - directions[:, 2] * _BALLAST_HEIGHT
    rows = np.r_[np.c_[-room, normals], np.c_[-allowed, normals]]  # it cures each edge, and lies in the footprint
    limits = np.r_[-excess, np.zeros(len(allowed))]
    result = linprog([1.0, 0.0, 0.0], rows, limits, bounds=[(0, most), (None, None), (None, None)])
    if not result.success:
        return None, None
    position = (result.x[1:] / result.x[0]).round(3) + 0.0
    leverage = room - normals @ position
    needed = (excess / leverage)[leverage > 0].max()
    return _BALLAST_STEP * math.ceil(needed / _BALLAST_STEP + 1e-6), (*position.tolist(), _BALLAST_HEIGHT)


def _safe_reach(loaded: RobotSystem, directions: Array, allowed: Array, worst: Array) -> float | None:
    """The farthest tool's least horizontal distance from the base's origin in a pose that tips; None if it is zero.

    A pose tips where its centre of mass is beyond `allowed` along one of the `directions`, as in each of the `worst`.
    """
    from scipy.optimize import minimize

    def distances(poses: Array) -> Array:
        tools = [tool_motion(loaded, poses, frames=FramePair(n))[0][:, :2, 3] for n in range(len(loaded.payloads))]
        return np.asarray(np.linalg.norm(tools, axis=2).max(axis=0))

    def whole(arm: Array) -> Array:
        return np.r_[0.0, 0.0, 0.0, arm][None]

    poses = np.r_[sampled_poses(loaded, _REACH_POSES), worst]
    excess, reaches = centres_of_mass(loaded, poses) @ directions.T - allowed, distances(poses)
    bounds, least = np.array(loaded.structure.sampling_range()).T[3:], math.inf
    for edge in np.flatnonzero(excess.max(axis=0) > 0):

        def tipping(arm: Array, edge: int = int(edge)) -> float:
            return float(centres_of_mass(loaded, whole(arm))[0] @ directions[edge] - allowed[edge])

        rows = np.flatnonzero(excess[:, edge] > 0)
        for row in rows[np.argsort(reaches[rows], kind="stable")[:_REACH_SEARCHES]]:
            limit = {"type": "ineq", "fun": lambda arm, tipping=tipping: 100 * tipping(arm)}
            start = np.clip(poses[row, 3:], *bounds.T)
            arm = minimize(lambda arm: distances(whole(arm))[0] ** 2, start, bounds=bounds, constraints=limit).x
            least = min(least, reaches[row], distances(whole(arm))[0] if tipping(arm) > -1e-4 else math.inf)
    return round(_REACH_STEP * math.floor(least / _REACH_STEP), 2) or None if math.isfinite(least) else None


def base_failure(check: BaseCheck | None) -> str:
    """A clause that says that the base tips or slips in its rating; empty if it does neither."""
    if check is None or not (check.tips or check.slips):
        return ""
    upright = (check.tipping_margin or 0.0) >= 0
    failures = ["comes too near to tipping" if upright else "would tip"] if check.tips else []
    return f"the base {' and '.join([*failures, *(['would slip'] if check.slips else [])])} in its rating"


def base_findings(check: BaseCheck | None) -> list[str]:
    """Sentences on the base's tipping and grip in its rating, with the figures, and the cure for each that fails."""
    texts = []
    if check and check.tipping_margin is not None:
        text = (
            f"Braking at its worst reach and heading, the zero-moment point is {abs(check.tipping_margin):.3f} m "
            f"{'inside' if check.tipping_margin >= 0 else 'outside'} the footprint"
        )
        cures = [f"keep the tool within {check.reach:g} m of the base's origin"] if check.reach else []
        if check.ballast and check.ballast_position:
            place = ", ".join(f"{value:z.3g}" for value in check.ballast_position)
            cures.append(
                f"add ballast = {check.ballast:g} kg at ballast_position = [{place}] under [base], and size again"
            )
        if check.tips:
            text += f", towards {check.tipping_direction_deg:g}°, and must be {check.required_margin:g} m inside. "
            text += (
                f"To cure that, {'; or '.join(cures)}" if cures else "Only a wider base or a lower rating cures that"
            )
        texts.append(f"{text}.")
    if check and check.grip_needed is not None:
        needs = (
            "a wheel lifts" if check.grip_needed >= _HOPELESS_GRIP else f"it needs a grip of {check.grip_needed:.2f}"
        )
        text = f"With the arm drawn in, {needs} ({check.grip_case}), and the floor has {check.grip:g}."
        cure = " Lower that part of the rating, put more preload on the wheels, or set the floor's real grip."
        texts.append(text + cure if check.slips else text)
    return texts
