"""A rating: the payload that each joint must hold in its worst pose, and how fast it must move with it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pinocchio as pin

from ...cpu_and_memory import one_blas_thread
from ...dataclass_tables import Table
from ...errors import Array, InputError, unknown_name
from ...motor.thermal import Thermal
from ...robot.inertia import GRAVITY
from ...robot.robot_system import RobotSystem
from ...robot.settings import Payload
from ...robot.structure.tools import FramePair
from ...robot.tool_kinematics import tool_jacobian
from ..brief import BASE_RATING_KEYS, RATING_KEYS, Brief
from .base_rating import BaseRating, base_rating_of, extreme_poses, holding_torques, rated_wheel_demands
from .joint_demands import Demand, Demands, arm_joints, bodies, influences, link_forces

DEFAULT_SAFETY = 1.25
"""The default safety factor on a rating's loads. It equals what the default torque margin of 20 % gives a task."""
DEFAULT_OFFSET = 0.1
"""The payload's default offset in metres. Without one, a wrist that turns about the tool's axis would carry nothing."""
DEFAULT_LIFE = 20_000.0
"""The default gear life of a rating, in hours: ten years of one shift."""
_MAX_DEFAULT_SPEED = {False: math.tau, True: 1.0}
"""The cap on a default rated speed, in rad/s or m/s, by whether the joint is prismatic.

A URDF's limit beyond that is mostly a stand-in for no limit.
"""
_RISE_TIME = 0.5
"""Seconds from rest to the rated speed, for a joint with no acceleration limit."""
_CREEP_SPEED = {False: 0.3, True: 0.06}
"""The speed in rad/s or m/s at which the rated payload is lifted slowly, by whether the joint is prismatic."""
_POSES, _LOCAL_SEARCHES = 1000, 3
"""How many random poses are sampled for a joint's worst one, and how many of them start a local optimisation for each
tool.
"""


@dataclass(frozen=True, eq=False)
class Rating:
    """A requirement without a task: the payload to hold in each hand in any pose, and each arm joint's speed and
    acceleration.

    `payloads` has it for each tool, with one mass and that tool's own shape. Its centre of mass may be up to `offset`
    metres off in any direction, and `safety` multiplies the loads.
    `stated` has the (key, joint) pairs whose value the user gave. The others are defaults. Without a `base`, the robot
    stands still on a level floor.
    """

    payloads: tuple[Payload, ...]
    offset: float
    speeds: Mapping[str, float]
    accelerations: Mapping[str, float]
    safety: float
    thermal: Thermal
    heated: bool
    stated: frozenset[tuple[str, str]] = frozenset()
    base: BaseRating | None = None

    @property
    def mass(self) -> float:
        """The rated payload's mass in kg, in each hand."""
        return self.payloads[0].mass

    @property
    def table(self) -> Table:
        """This rating as the fields of a `Brief`, with every default filled in."""
        values = self.mass, dict(self.speeds), dict(self.accelerations), self.offset, self.safety
        return dict(zip(("rated_payload", *RATING_KEYS), values, strict=True)) | (self.base.table if self.base else {})

    def slowed(self, joints: Collection[str], share: float) -> Rating:
        """A copy with these joints' default speeds and accelerations multiplied by `share`. Stated values are kept."""

        def scaled(key: str, values: Mapping[str, float]) -> dict[str, float]:
            defaults = [name for name in joints if (key, name) not in self.stated]
            return {name: value * (share if name in defaults else 1.0) for name, value in values.items()}

        return replace(
            self,
            speeds=scaled("rated_speed", self.speeds),
            accelerations=scaled("rated_acceleration", self.accelerations),
        )

    def describe(self, system: RobotSystem) -> str:
        """The note that tells the user what this rating requires, and what it leaves out."""
        units = {joint.name: joint.unit for joint in system.structure.driven}
        by_joint = ", ".join(
            f"{name} {speed:.3g} {units[name]}/s and {self.accelerations[name]:.3g} {units[name]}/s²"
            for name, speed in self.speeds.items()
        )
        braked = ", ".join(name for name in self.speeds if name in system.braked)
        tools = " and ".join(f'"{tool}"' for tool in system.structure.tool_names)
        tools = f"each of {tools}, at once or alone" if len(self.payloads) > 1 else tools
        text = (
            f"The rating is {self.mass:g} kg at {tools}, up to {self.offset:g} m off its place, "
            f"with a safety factor of {self.safety:g}. In its worst pose, whether or not that collides, each joint "
            f"lifts that slowly for any time, and by itself reaches its speed and its acceleration: {by_joint}. "
        )
        text += _describe_base(system, self.base) if self.base else "The base stands still, and tipping is not rated."
        if braked:
            text += " These have a brake, and so must lift it only briefly; "
            text += f"their heat counts in motions alone: {braked}."
        return text


def _describe_base(system: RobotSystem, base: BaseRating) -> str:
    """The sentences that tell the user what the base's rating requires, and what it leaves out."""
    text = (
        f"All that holds on {base.floor}, in the worst heading. There the base drives at {base.speed:g} m/s for any "
        f"time, accelerates and brakes at {base.acceleration:g} m/s², and turns on the spot at {base.yaw_rate:g} "
        "rad/s. The arm is rigid meanwhile, and an emergency stop is not rated."
    )
    if not system.wheel_names:
        text += " The wheels are not rated, since they are not modelled."
    if not len(system.structure.chassis.footprint):
        text += " Tipping is not rated, since there is no footprint."
    return text


def rating_of(system: RobotSystem, brief: Brief, thermal: Thermal) -> Rating | None:
    """Build the `Rating` that the brief asks for, with defaults from the joint limits; None without a rated payload."""
    if brief.rated_payload is None:
        for key in (key for key in (*RATING_KEYS, *BASE_RATING_KEYS) if getattr(brief, key) is not None):
            raise InputError(f"{key} is part of a rating. Give --rated-payload too; a task has its torque_margin.")
        return None
    joints = {joint.name: joint for joint in system.structure.driven[system.structure.base_body :]}

    stated = set[tuple[str, str]]()

    def each(key: str, default: Callable[[str], float]) -> dict[str, float]:
        """Each arm joint's value of this field of the brief, or its default. Given values are added to `stated`."""
        given = getattr(brief, key)
        for name in set(given if isinstance(given, Mapping) else ()) - set(joints):
            raise unknown_name("arm joint", name, joints)
        values = given if isinstance(given, Mapping) else {n: given for n, j in joints.items() if not j.prismatic}
        stated.update((key, name) for name, value in values.items() if value)
        return {name: values.get(name) or default(name) for name in joints}

    speeds = each("rated_speed", lambda name: min(joints[name].velocity, _MAX_DEFAULT_SPEED[joints[name].prismatic]))
    limits = {name: joint.acceleration for name, joint in joints.items() if math.isfinite(joint.acceleration)}
    accelerations = each("rated_acceleration", lambda name: limits.get(name, speeds[name] / _RISE_TIME))
    offset = DEFAULT_OFFSET if brief.rated_offset is None else brief.rated_offset
    payloads = tuple(replace(payload, mass=brief.rated_payload) for payload in system.payloads)
    safety = brief.safety_factor or DEFAULT_SAFETY
    base = base_rating_of(system, brief)
    return Rating(payloads, offset, speeds, accelerations, safety, thermal, brief.heated, frozenset(stated), base)


def load_cases(system: RobotSystem, payloads: Sequence[Payload]) -> list[RobotSystem]:
    """The robot with each tool's payload on it or off: first with all, and last with none.

    One hand's load can balance another's, and a counterweighted joint has its largest load with no payload.
    """
    cases = itertools.product(*((payload, Payload(0.0)) for payload in payloads))
    return [system.with_payloads(case) for case in cases]


class WorstPose(NamedTuple):
    """The pose `z` in which one joint's load is largest, and the system `load` with the payload that causes it.

    `force` is that load's magnitude in N·m or N, and `extra` the part of it that is due to the payload's offset,
    the slope and the base's acceleration.
    """

    load: RobotSystem
    z: Array
    force: float
    extra: float


def _force_function(
    load: RobotSystem, offset: float, accelerations: Array, sideways: float
) -> Callable[[Array], tuple[Array, Array]]:
    """Build a function from a pose to each coordinate's worst-case load, and the `extra` part of that.

    The load, in N·m or N, is what holds the pose against gravity and springs, plus what gives that coordinate alone its
    acceleration. Gravity also has a part of `sideways` m/s² along the floor, in the worst direction.
    """
    dynamics, structure = load.dynamics, load.structure
    model, data, tool = dynamics.model, dynamics.model.createData(), load.model.createData()
    rotors = load.model.armature[structure.independent] * [name in load.motors for name in load.input_names]
    carried = [
        (FramePair(n), each.mass, np.array(each.offset or (0.0,) * 3))
        for n, each in enumerate(load.payloads)
        if each.mass
    ]

    def forces_at(z: Array) -> tuple[Array, Array]:
        q = dynamics.map @ z + dynamics.offset
        force = np.abs(pin.computeGeneralizedGravity(model, data, q) @ dynamics.map - dynamics.spring_forces(z))
        extra = np.zeros_like(force)
        if sideways:
            extra += sideways * np.hypot(*(pin.jacobianCenterOfMass(model, data, q)[:2] @ dynamics.map * data.mass[0]))
        if accelerations.any():
            mass_diagonal = ((pin.crba(model, data, q) @ dynamics.map) * dynamics.map).sum(axis=0)
            force = force + accelerations * (mass_diagonal - rotors)
        for frames, mass, centre in carried:
            pose, jacobian = tool_jacobian(load, tool, z, frames)
            turning = offset * np.sqrt((jacobian[3:] ** 2).sum(axis=0))
            extra += mass * (offset * GRAVITY * np.hypot(jacobian[3], jacobian[4]) + sideways * turning)
            if accelerations.any():
                along = np.sqrt(((jacobian[:3] - pin.skew(pose[:3, :3] @ centre) @ jacobian[3:]) ** 2).sum(axis=0))
                extra += accelerations * mass * turning * (2 * along + turning)
        return force + extra, extra

    return forces_at


def worst_poses(
    loads: list[RobotSystem],
    offset: float = 0.0,
    accelerations: Mapping[str, float] | None = None,
    sideways: float = 0.0,
) -> dict[str, WorstPose]:
    """For each arm joint, find the pose and the payload among `loads` that need its largest torque or force.

    It samples random poses with a fixed seed, and refines the worst with L-BFGS-B. `accelerations`, by joint, add the
    inertial load to the static one, and `sideways` is a slope's or the base's acceleration in m/s².
    """
    from scipy.optimize import minimize

    system, structure = loads[0], loads[0].structure
    poses, base = structure.random_poses(_POSES, np.random.default_rng(0)), structure.base_body
    wanted = np.array([(accelerations or {}).get(name, 0.0) for name in system.input_names])
    functions = [_force_function(load, offset, wanted, sideways) for load in loads]
    sampled = np.array([[forces_at(z)[0] for z in poses] for forces_at in functions])
    bounds, worst = np.array(structure.sampling_range()).T, {}
    for index, name in enumerate(arm_joints(system), base):
        # Only the joints of the arms that it moves change its load.
        found, own = (
            [],
            structure.moves_tool[structure.moves_tool[:, index]].any(axis=0) & (np.arange(len(bounds)) >= base),
        )
        for flat in np.argsort(-sampled[:, :, index], axis=None, kind="stable")[: _LOCAL_SEARCHES * len(loads) // 2]:
            which, row = np.unravel_index(flat, sampled.shape[:2])
            forces_at, size, z = functions[which], sampled[which, row, index] + 1e-9, poses[row].copy()

            def negated_force(arm: Array, at: tuple[Any, ...] = (forces_at, size, index, z, own)) -> float:
                forces_at, size, index, z, own = at
                z[own] = arm
                return float(-forces_at(z)[0][index] / size)

            with one_blas_thread():
                z[own] = minimize(negated_force, z[own], bounds=bounds[own], method="L-BFGS-B", tol=1e-7).x
            found.append(WorstPose(loads[which], z, *(float(values[index]) for values in forces_at(z))))
        worst[name] = max(found, key=lambda each: each.force)
    return worst


class RatedPoses(NamedTuple):
    """The worst cases of a rating, as they were found for one set of actuators, whose `bodies` are given.

    Attributes:
        holding, accelerating: each arm joint's worst pose for holding the rated payload, and for accelerating it.
        wheels, parking: each driven wheel's demands, and the N·m with which it holds the robot on the rated slope.
    """

    holding: dict[str, WorstPose]
    accelerating: dict[str, WorstPose]
    wheels: Demands
    parking: dict[str, float]
    bodies: Array


def rated_poses(system: RobotSystem, rating: Rating) -> RatedPoses:
    """Find each arm joint's worst poses among the rating's `load_cases`, and the wheels' demands with all loaded."""
    loads = load_cases(system, rating.payloads)
    downhill, braking = (rating.base.downhill_acceleration, rating.base.acceleration) if rating.base else (0.0, 0.0)
    holding = worst_poses(loads, rating.offset, None, downhill)
    accelerating = worst_poses(loads, rating.offset, rating.accelerations, downhill + braking)
    if not (rating.base and system.wheel_names):
        return RatedPoses(holding, accelerating, {}, {}, bodies(system))
    poses = extreme_poses(loads[0])
    wheels = rated_wheel_demands(loads[0], rating.base, poses, rating.safety, rating.thermal, rating.heated)
    return RatedPoses(holding, accelerating, wheels, holding_torques(loads[0], rating.base, poses), bodies(system))


def rating_demands(system: RobotSystem, rating: Rating, poses: RatedPoses) -> Demands:
    """Each arm joint's three rated demands: lifting the payload slowly, accelerating it, and moving at rated speed.

    Each joint moves against its load, which includes the safety factor. `poses` may have been found with other
    actuators. The wheels' demands follow the arm's.
    """
    demands, loads = Demands(), {load.payloads: load for load in load_cases(system, rating.payloads)}
    for index, name in enumerate(arm_joints(system), system.structure.base_body):
        creep = min(_CREEP_SPEED[system.structure.driven[index].prismatic], rating.speeds[name])
        cases = {
            "rated payload": (poses.holding[name], creep, 0.0),
            "rated acceleration": (poses.accelerating[name], creep, rating.accelerations[name]),
            "rated speed": (poses.holding[name], rating.speeds[name], 0.0),
        }
        demands[name] = []
        for where, (worst, speed, acceleration) in cases.items():
            load, z = loads[worst.load.payloads], worst.z[None]
            sign = 1.0 if load.dynamics.holding_forces(worst.z)[index] >= 0 else -1.0
            state = z, *(sign * value * np.eye(len(worst.z))[[index]] for value in (speed, acceleration))
            force = rating.safety * (
                sign * link_forces(load, z, state[1], state[2], np.sign(state[1]))[:, index] + worst.extra
            )
            influence = rating.safety * sign * influences(system, *state)[:, index]
            motion = np.array([speed]), np.array([acceleration]), np.ones(1)
            span = rating.speeds[name] / acceleration if acceleration else math.inf
            demand = Demand(where, force, influence, *motion, rating.thermal, rating.heated, span=span)
            if where == "rated payload":
                demand = replace(demand, steady=np.arange(1), creeping=True)
            demands[name].append(demand)
    change = bodies(system) - poses.bodies
    for name, each in poses.wheels.items():
        demands[name] = [replace(own, force=own.force + own.influence @ change, heated=rating.heated) for own in each]
    return demands
