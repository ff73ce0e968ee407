"""Closed-loop simulation of a plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from ..errors import Array, InputError, NoSolutionError, check_number, check_vector, unknown_name
from ..frontend.plan import Plan, contents, frozen
from ..frontend.robot import Robot, as_robot, system_of
from ..motor.thermal import Thermal
from ..nlp import compilation
from ..planning.legs import Leg, grasp_drift
from ..planning.query import Query
from ..planning.tool_constraints import GRASP_DRIFT
from ..robot import joint_loads
from ..robot.robot_system import RobotSystem
from ..robot.structure.tools import FramePair
from ..robot.tool_kinematics import tool_motion
from .controller import controller
from .plant import plant_step, stable_step
from .sensing import Noise, sensors

DEFAULT_BANDWIDTH = 25.0
"""The tracking controller's default bandwidth, in rad/s."""
MAX_STEPS = 20_000_000
"""The most integration steps that one simulation may take."""
_DRIFT_TICKS = 5
"""The ticks between two at which the relative pose of two hands is measured."""
_LONGEST_STEP = 1e-3
"""The plant's longest integration step, in seconds."""


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of tracking a plan in closed loop, with a row for each tick of the controller. `u` has one row fewer.

    Attributes:
        goal_error: metres between a tool and its target at the end, for the tool that is farthest off.
        tracking_error: any tool's largest distance from its desired position at the same time, in metres.
        saturated_seconds: how long each input asked for more than it could have.
        paper_effort: ∫ uᵀu dt of the delivered inputs.
    """

    robot: Robot
    t: Array
    q: Array
    v: Array
    u: Array
    q_desired: Array
    u_desired: Array
    goal_error: float
    tracking_error: float
    saturated_seconds: Mapping[str, float]
    paper_effort: float
    notes: tuple[str, ...]

    @property
    def duration(self) -> float:
        """The simulated time, in seconds."""
        return float(self.t[-1])

    @property
    def dynamics(self) -> str:
        """The name of the dynamics backend that the plant used."""
        return "builtin"

    def __repr__(self) -> str:
        return f"<Simulation of {self.robot.name!r}: {self.duration:.4g} s, goal error {self.goal_error * 1e3:.3g} mm>"


@dataclass(frozen=True)
class Setpoints:
    """The reference trajectory and the feed-forward inputs that the controller tracks, as functions of time.

    Attributes:
        shortest_interval: the shortest interval of the reference's time grid, in seconds.
        sample: gives the desired (z, v) at any times.
        impulse: gives the integral of the feed-forward inputs, ∫u dt from zero, at any times.
        tool_loads: gives the `RobotSystem.tool_load` that the controller assumes, at any times.
        goal_error: gives a tool's largest distance from its target in metres, for a plant and its final z.
        real_tool_loads: gives the tool loads that the plant really carries; if None, it carries its own throughout.
        signs: the directions in which the joints start to move, and so in which their friction is already loaded.
    """

    duration: float
    shortest_interval: float
    sample: Callable[[Array], Sequence[Array]]
    impulse: Callable[[Array], Array]
    tool_loads: Callable[[Array], Array]
    goal_error: Callable[[RobotSystem, Array], float]
    thermal: Thermal
    real_tool_loads: Callable[[Array], Array] | None = None
    signs: Array | float = 0.0


def plan_setpoints(plan: Plan, carriers: Sequence[RobotSystem] | None = None) -> Setpoints:
    """The reference trajectory and feed-forward inputs of a plan, for `track`.

    `carriers` has for each leg the robot with what the plant really carries there; by default what is planned.
    """
    query, motion = contents(plan)
    legs = query.legs
    tool_loads = real = np.array([leg.system.tool_load for leg in legs])
    if carriers:
        real = np.array([own.pushed(leg.system.forces).tool_load for own, leg in zip(carriers, legs, strict=True)])

    def impulse(times: Array) -> Array:
        """∫u dt from zero to these times: exact under zero-order hold, and otherwise by the midpoint rule."""
        edges = np.union1d(motion.t, np.clip(times, 0, plan.duration)) if motion.continuous else motion.t
        steps = query.inputs_at(motion, (edges[:-1] + edges[1:]) / 2) * np.diff(edges)[:, None]
        return np.array([np.interp(times, edges, np.r_[0.0, np.cumsum(column)]) for column in steps.T]).T

    def goal_error(plant: RobotSystem, z: Array) -> float:
        """The most metres from one of the plant's tools at `z` to its last target, or else to where the plan ends."""
        errors = []
        for tool in range(len(plant.payloads)):
            target = legs[-1].target_of(FramePair(tool))
            wanted = target.position if target else plant.tool_position(plan.q[-1], tool)
            errors.append(np.linalg.norm(plant.tool_position(plant.structure.expand(z), tool) - wanted))
        return float(max(errors))

    return Setpoints(
        duration=plan.duration,
        shortest_interval=float(np.diff(motion.t).min()),
        sample=lambda times: motion.sample(times)[:2],
        impulse=impulse,
        tool_loads=lambda times: tool_loads[motion.legs[motion.locate(times)[0]]],
        goal_error=goal_error,
        thermal=plan.task.thermal,
        real_tool_loads=lambda times: real[motion.legs[motion.locate(times)[0]]],
        signs=motion.interval_signs[0],
    )


def simulate(
    plan: Plan,
    *,
    plant: Robot | None = None,
    rate: float = 1000.0,
    bandwidth: float | None = None,
    gains: Mapping[str, Sequence[float]] | None = None,
    noise: Noise | str | None = None,
    seed: int = 0,
    carried: float | None = None,
) -> Simulation:
    """Simulate the robot as it tracks a plan under feed-forward plus PID control.

    Args:
        plant: the robot that is really there, if its payload, friction or motors differ from the plan's.
        rate: the controller's sampling rate, in Hz.
        bandwidth: rad/s, from which all gains follow; 25 by default, or a tenth of `rate` if that is less.
        gains: (kp, ki, kd) in joint-side SI units, for the joints whose gains you set yourself.
        noise: a `Noise`; or "realistic", which has a state filter; or "paper".
        carried: kg that the robot really has wherever the plan has its heaviest payload. The plant's own payload
            replaces only the one that the plan starts with.
    """
    query, real = contents(plan)[0], None if plant is None else system_of(plant, "the plant")
    if real and len(real.payloads) != len(query.system.payloads):
        raise InputError(f"the plant must have the plan's tools. Load it with end_effector = {list(plan.robot.tools)}.")
    tools = range(len(query.system.payloads))
    most = max(leg.carrier.carried_mass(tool) for leg in query.legs for tool in tools)

    def carrier(leg: Leg) -> RobotSystem:
        """The robot with what is really carried on a leg."""
        own, first = leg.carrier, query.system.payloads
        if real:
            own = own.with_payloads(
                [real.payloads[n] if load == first[n] else load for n, load in enumerate(own.payloads)]
            )
        for tool in (
            n for n in tools if carried is not None and leg.carrier.carried_mass(n) == most and (most or not n)
        ):
            planned = [(leg.carrier if n == tool else own).payloads[n] for n in tools]
            own = own.with_payloads(planned).with_carried_mass(tool, check_number("carried", carried, least=0))
        return own

    carriers = list(map(carrier, query.legs))
    options: dict[str, Any] = {"rate": rate, "bandwidth": bandwidth, "gains": gains, "noise": noise, "seed": seed}
    result = track(query.system.with_exact_losses(), plan_setpoints(plan, carriers), plant=real, **options)
    return replace(result, notes=(*_payload_notes(query, carriers), *_grasp_notes(plan, result), *result.notes))


def _payload_notes(query: Query, carriers: Sequence[RobotSystem]) -> Iterator[str]:
    """Yield a note for the user on each load that differs between the plan and these carriers of its legs."""
    goals, others = dict[tuple[float, float], dict[str, None]](), set[str]()
    for leg, real in zip(query.legs, carriers, strict=True):
        if real.payloads == leg.carrier.payloads:
            others.add(f"{real.payload_mass:g} kg")
        else:
            goals.setdefault((real.payload_mass, leg.carrier.payload_mass), {})[str(leg.number + 1)] = None
    for (mass, planned), own in goals.items():
        note = f"The robot carries {mass:g} kg where the plan and the controller count on {planned:g} kg"
        if len(query.task.goals) > 1:
            note += f", on the way to goal {', '.join(own)}"
        if others:
            masses = " or ".join(sorted(others))
            note += f". Where the plan has {masses}, so does the robot; --carried changes the heaviest"
        yield note + "."


def _grasp_notes(plan: Plan, result: Simulation) -> Iterator[str]:
    """Yield a note on how far two hands that hold one object leave their relative pose, if any do."""
    query, motion = contents(plan)
    legs, z, drifts = motion.legs[motion.locate(result.t)[0]], result.q[:, query.structure.independent], []
    for number, leg in enumerate(query.legs):
        if len(poses := z[legs == number][::_DRIFT_TICKS]):
            drifts += [grasp_drift(leg.system, grasp, poses) for grasp in leg.grasps]
    if drifts:
        distance, angle = np.concatenate(drifts).max(axis=0)
        is_strained = distance > GRASP_DRIFT[0] or angle > GRASP_DRIFT[1]
        yield (
            f"{'Warning: ' * bool(is_strained)}The plant's two hands leave their relative pose by up to "
            f"{1e3 * distance:.2g} mm and {angle:.2g} rad. Each bears its planned share, and the object does not tie "
            "them together, so the forces that this would cause in it are not checked."
        )


@lru_cache(maxsize=8)
def _program(
    make: Callable[[RobotSystem, Thermal], ca.Function], system: RobotSystem, thermal: Thermal
) -> compilation.Program:
    """The function that `make` builds for this robot, the controller or the plant's step, compiled and cached."""
    function = make(system, thermal)
    return compilation.load(function, lambda: [function])[0]


def track(
    system: RobotSystem,
    setpoints: Setpoints,
    *,
    plant: RobotSystem | None = None,
    rate: float = 1000.0,
    bandwidth: float | None = None,
    gains: Mapping[str, Sequence[float]] | None = None,
    noise: Noise | str | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate `plant` as it follows the setpoints, under a controller that is designed for `system`.

    The plant is `system` itself by default. The other options are those of `simulate`.
    """
    plant, n = plant.on_slope(system.settings.slope) if plant else system, len(system.input_names)
    if (plant.joint_names, plant.input_names, list(plant.motors)) != (
        system.joint_names,
        system.input_names,
        list(system.motors),
    ):
        raise InputError("the plant must have the plan's joints, with motors on the same ones.")
    rate = check_number("the rate", rate, least=1, most=1e6)
    bandwidth = (
        min(DEFAULT_BANDWIDTH, rate / 10)
        if bandwidth is None
        else check_number("the bandwidth", bandwidth, least=0, most=rate / 2)
    )
    ticks = math.ceil(setpoints.duration * rate - 1e-9)
    stable = stable_step(plant, setpoints.sample(np.linspace(0, setpoints.duration, 12))[0])
    substeps = math.ceil(1 / rate / min(_LONGEST_STEP, setpoints.shortest_interval / 2, stable) - 1e-9)
    if ticks * substeps > MAX_STEPS or ticks > MAX_STEPS // 10:
        remedy = "Lower the rate" if substeps == 1 else "Check the damping and friction of the lightest links"
        raise InputError(f"this simulation would take {ticks * substeps:,} steps, which is past the limit. {remedy}.")
    t = np.minimum(np.arange(ticks + 1) / rate, setpoints.duration)
    steps, (z, v) = np.diff(t), setpoints.sample(t)
    # The mean over each tick, since the plan's steps need not fall on the controller's.
    feedforward = np.diff(setpoints.impulse(t), axis=0) / steps[:, None]
    middles = t[:-1] + steps / 2
    assumed_loads = setpoints.tool_loads(middles)
    carried = setpoints.real_tool_loads(middles) if setpoints.real_tool_loads else np.tile(plant.tool_load, (ticks, 1))

    settings = np.r_[bandwidth, _gain_table(system, gains or {}).T.ravel()]
    # The flat buffers of the two compiled functions, laid out as `controller` and `plant_step` describe.
    control_in, control_out = np.r_[np.zeros(6 * n + len(system.tool_load) + 1), settings], np.zeros(3 * n)
    plant_in, plant_out = np.zeros(4 * n + len(system.tool_load) + 1), np.zeros(4 * n)
    control = _program(controller, system, setpoints.thermal).bind(control_in[None], control_out[None])
    advance = _program(plant_step, plant, setpoints.thermal).bind(plant_in[None], plant_out[None])
    references = np.c_[z[:-1], v[:-1], feedforward, assumed_loads, steps]
    tool_loads = np.c_[carried, steps / substeps]
    errors, estimator = sensors(system, noise, seed, ticks, rate)
    history, flags = np.zeros((ticks + 1, 4 * n)), np.zeros((ticks, n))
    history[0, : 3 * n] = plant_out[: 3 * n] = np.r_[z[0], v[0], setpoints.signs * np.ones(n)]
    state, sensed, measured, start = plant_out[: 3 * n], plant_out[: 2 * n], control_in[: 2 * n], plant_in[: 3 * n]
    for tick in range(ticks):
        np.add(sensed, errors[tick], out=measured)
        if estimator:
            estimator.update(measured, references[tick, : 2 * n])
        control_in[2 * n : 3 * n] = control_out[n : 2 * n]  # the error integral carries over
        control_in[3 * n : -len(settings)] = references[tick]
        control()
        plant_in[3 * n : 4 * n], plant_in[4 * n :] = control_out[:n], tool_loads[tick]
        for _ in range(substeps):
            start[:] = state
            advance()
        history[tick + 1], flags[tick] = plant_out, control_out[2 * n :]
    if not (np.abs(history) < 1e9).all():
        raise NoSolutionError("the simulation diverged. Lower the bandwidth or the gains, or raise the rate.")

    structure, u = plant.structure, history[1:, 3 * n :]
    # A weaker plant saturates without the controller's knowing.
    saturated = flags > 0
    if plant is not system:
        saturated |= joint_loads.input_use(plant, setpoints.thermal, history[:-1, n : 2 * n], u) > 1 - 1e-9
    some = slice(None, None, max(1, ticks // 400))
    frames = list(map(FramePair, range(len(plant.payloads))))
    paths = [
        np.concatenate([tool_motion(plant, poses[some], frames=each)[0][:, :3, 3] for each in frames])
        for poses in (history[:, :n], z)
    ]
    goal_error = setpoints.goal_error(plant, history[-1, :n])
    notes = (
        f"The controller runs at {rate:g} Hz with a bandwidth of {bandwidth:g} rad/s, "
        f"and the plant takes {substeps} step(s) a tick.",
        "The plant has spinning rotors and ideal current control, and its motors give what they can both cold and hot. "
        "Its friction sticks and slips, with warm gears. It has no joint stops, contacts, tipping or wheel slip.",
    )
    return Simulation(
        robot=as_robot(plant),
        t=frozen(t),
        q=frozen(structure.expand(history[:, :n])),
        v=frozen(history[:, n : 2 * n] @ structure.coupling.T),
        u=frozen(u),
        q_desired=frozen(structure.expand(z)),
        u_desired=frozen(feedforward),
        goal_error=goal_error,
        tracking_error=float(np.linalg.norm(paths[0] - paths[1], axis=1).max()),
        saturated_seconds=dict(zip(system.input_names, (steps @ saturated).tolist(), strict=True)),
        paper_effort=float((u**2).sum(axis=1) @ steps),
        notes=notes,
    )


def _gain_table(system: RobotSystem, gains: Mapping[str, Sequence[float]]) -> Array:
    """A row (own, kp, ki, kd) for each input: 1 and the user's gains where those are given, and zeros elsewhere."""
    rows = np.zeros((len(system.input_names), 4))
    for name, values in gains.items():
        if name not in system.input_names:
            raise unknown_name("driven joint", name, system.input_names)
        rows[system.input_names.index(name)] = 1.0, *check_vector(f'the gains of "{name}"', values, 3, least=0)
    return rows
