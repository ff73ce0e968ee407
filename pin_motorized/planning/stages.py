"""The kernels of one stage. Planning and co-design share them; co-design only frees the motors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import casadi as ca
import numpy as np

from ..dynamics.equations import Dynamics
from ..motor.base import Motor
from ..motor.thermal import Thermal
from ..nlp.kernel import Cuts, Kernel, make_kernel
from ..robot import actuation
from ..robot.robot import Robot
from ..robot.solids import signed_distance
from .collocation import scheme
from .costs import Objective
from .terms import ByJoint, Cost, PathConstraint, Stage, expression

State = tuple[ca.SX, ca.SX, ca.SX]
"""Position, velocity and acceleration."""


class FreeMotors(Protocol):
    """Motors as a function of `size` design variables. `below_corner` keeps them under their corner speed."""

    size: int
    below_corner: bool

    def motors(self, variables: ca.SX) -> Mapping[str, Motor]: ...


@dataclass(frozen=True)
class Formulation:
    """All that kernels depend on. Targets, start, duration, payload and limits are parameters.

    `free_legs` is the number of legs if their durations are unknowns, and otherwise zero.
    `thermal`, if given, limits the windings' temperature.
    """

    robot: Robot
    backend: str
    degree: int
    free_legs: int
    objective: Objective
    costs: tuple[Cost, ...] = ()
    thermal: Thermal | None = None
    design: FreeMotors | None = None


class Stages:
    """Every kernel takes the whole stage, (a, û, z, v, durations, heat, design), and the same first parameters.

    û is each input as a share of its peak. With one Gauss point, fixed motors and no heat to sum
    up, it is not an unknown, since inverse dynamics gives it.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.robot, self.design = robot, design = formulation.robot, formulation.design
        self.structure, self.scheme = robot._structure, scheme(formulation.degree)
        self.size = n = len(robot.input_names)
        self.actuated = actuation.actuated(self.structure)
        self.heated = tuple(robot.motors) if formulation.thermal else ()
        self.lifted = formulation.degree > 1 or design is not None or bool(self.heated)
        sizes = {
            "a": n * formulation.degree,
            "u": len(self.actuated) * self.lifted,
            "z": n,
            "v": n,
            "durations": formulation.free_legs,
            "heat": len(self.heated),
            "design": design.size if design else 0,
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        self.slices = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.width, self.controls = ends[-1], ends[1]
        self.w = ca.SX.sym("w", self.width)
        self.part = {name: self.w[where, 0] for name, where in self.slices.items()}
        # The step and the time are each a constant plus a weighted sum of the durations.
        self._step, self._time = (ca.SX.sym(name, 1 + formulation.free_legs) for name in ("step", "time"))
        self._point, self._weight = ca.SX.sym("point", 1 + 3 * formulation.degree), ca.SX.sym("weight")
        self._payload, self._limits, self._usable = ca.SX.sym("payload", 2), ca.SX.sym("limits", n), ca.SX.sym("usable")
        self._blur = ca.SX.sym("blur")
        shared = self._payload, self._limits, self._usable, self._blur
        self.p = ca.vertcat(self._step, self._time, self._point, self._weight, *shared)
        self.h, self.time = (ca.dot(row, ca.vertcat(1, self.part["durations"])) for row in (self._step, self._time))
        self.motors = design.motors(self.part["design"]) if design else robot.motors
        self.motorised = [index for index, name in enumerate(robot.input_names) if name in self.motors]
        self.peaks = ca.SX(self._limits)
        for index in self.motorised if design else ():
            self.peaks[index] = self._motor(index).machine.peak_torque
        self._kernels: dict[object, Kernel] = {}

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.robot, self.formulation.backend, self.motors, (self._payload[0], self._payload[1]))

    def _motor(self, index: int) -> Motor:
        return self.motors[self.robot.input_names[index]]

    def _sum(self, weights: ca.SX) -> ca.SX:
        return ca.reshape(self.part["a"], self.size, self.scheme.degree) @ weights

    def _state(self, row: ca.SX) -> list[ca.SX]:
        """Position, velocity and acceleration at a row of `collocation` weights."""
        z, v, h, d = self.part["z"], self.part["v"], self.h, self.scheme.degree
        return [
            z + h * row[0] * v + h**2 * self._sum(row[1 : 1 + d]),
            v + h * self._sum(row[1 + d : 1 + 2 * d]),
            self._sum(row[1 + 2 * d :]),
        ]

    def _cut_state(self, cut: Cuts, row: ca.SX) -> State:
        z, v, a = map(cut, self._state(row))
        return z, v, a

    def _spread(self, shares: ca.SX) -> ca.SX:
        """û with a zero for the side force of a differential drive."""
        full = ca.SX.zeros(self.size)
        full[self.actuated] = shares
        return full

    def _shares(self, cut: Cuts, state: State | None = None) -> ca.SX:
        if self.lifted:
            return self._spread(self.part["u"])
        state = state or self._cut_state(cut, ca.DM(self.scheme.collocated()[0]))
        return self._spread(cut((self.dynamics.inputs(*state, self._blur) / self._limits)[self.actuated]))

    def _limit_rows(self, shares: ca.SX) -> ca.SX:
        """Inputs against their peaks, then each motor's envelope at the velocity's control points.

        A margin shrinks the envelope in speed too, since at the top speed no torque is left to scale.
        """
        used, rows = shares / self._usable, []
        for weights in self.scheme.velocity_hull():
            speeds = (self.part["v"] + self.h * self._sum(ca.DM(weights))) / self._usable
            for index in self.motorised:
                rows.append(
                    envelope_row(
                        self._motor(index), used[index], speeds[index], bool(self.design and self.design.below_corner)
                    )
                )
        return ca.vertcat(used[self.actuated], *rows)

    def limit_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        inputs, envelopes = np.ones(len(self.actuated)), np.zeros(len(self.motorised) * (self.scheme.degree + 1))
        return np.r_[-inputs, envelopes - np.inf], np.r_[inputs, envelopes]

    def _named(self, state: State, u: ca.SX) -> Stage:
        (z, v, a), structure, names = state, self.structure, self.robot.joint_names
        coupling = ca.sparsify(ca.DM(structure.coupling))
        rotation, position = self.dynamics.tool(z)
        q = ByJoint(names, coupling @ z + structure.offset)
        inputs = ByJoint(self.robot.input_names, u)
        return Stage(
            self.time,
            q,
            ByJoint(names, coupling @ v),
            ByJoint(names, coupling @ a),
            inputs,
            position,
            rotation,
            ca.jtimes(position, z, v),
        )

    @cached_property
    def gauss(self) -> Kernel:
        """At a Gauss point: the cost; and the limits, or if û is an unknown the dynamics and the heat."""

        def trace(cut: Cuts) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
            state = self._cut_state(cut, self._point if self.lifted else ca.DM(self.scheme.collocated()[0]))
            shares, seconds = self._shares(cut, state), self.h * self._weight
            u = shares * self.peaks
            rate = self.formulation.objective.rate(self.dynamics, *state, u, self._limits)
            if self.formulation.costs:
                stage = self._named(state, u)
                rate += sum(cost.weight * ca.sum1(expression(cost.function, stage)) for cost in self.formulation.costs)
            if not self.lifted:
                return self.w, self.p, seconds * rate, self._limit_rows(shares)
            rows = [((self.dynamics.inputs(*state, self._blur) - u) / self._limits)[self.actuated]]
            rows.append(seconds * self._heat(state[1], u))
            return self.w, self.p, seconds * rate, ca.vertcat(*rows)

        return make_kernel(trace)

    @cached_property
    def bounded(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.structure.lower) | np.isfinite(self.structure.upper)).tolist()

    @cached_property
    def interval(self) -> Kernel:
        """The next state; control points of position, then of speed; sideways slip; limits on an unknown û."""

        def trace(_: Cuts) -> tuple[ca.SX, ca.SX, float, ca.SX]:
            z, v, h, d = self.part["z"], self.part["v"], self.h, self.scheme.degree
            rows = self._state(ca.DM(self.scheme.along(1.0)[0]))[:2]
            for row in self.scheme.position_hull():
                rows.append((z + h * row[0] * v + h**2 * self._sum(ca.DM(row[1:])))[self.bounded, 0])
            for row in self.scheme.velocity_hull()[1:]:
                speeds = (v + h * self._sum(ca.DM(row))) / speed_limits
                rows.append(ca.vertcat(ca.sumsqr(speeds[:2]), speeds[2:]) if self.structure.mobile else speeds)
            if self.robot.drive == "differential":
                for row in self.scheme.along(_lobatto(d)):
                    position, velocity = map(ca.vertsplit, self._state(ca.DM(row))[:2])
                    rows.append(actuation.axle_velocity(self.structure, position, velocity)[1])
            if self.lifted:
                rows.append(self._limit_rows(self._spread(self.part["u"])))
            return self.w, ca.vertcat(self.p, speed_limits), 0.0, ca.vertcat(*rows)

        speed_limits = ca.SX.sym("speed_limits", self.size)
        return make_kernel(trace)

    def _holding_inputs(self) -> ca.SX:
        rest = ca.SX.zeros(self.size)
        return self.dynamics.inputs(self.part["z"], rest, rest)

    @cached_property
    def arrival(self) -> Kernel:
        """The tool's position; three products of a tool axis with a world direction; the inputs that hold the pose."""

        def trace(_: Cuts) -> tuple[ca.SX, ca.SX, float, ca.SX]:
            axes = ca.SX.sym("axes", 6, 3)
            rotation, position = self.dynamics.tool(self.part["z"])
            products = [ca.dot(rotation @ axes[:3, i], axes[3:, i]) for i in range(3)]
            holding = (self._holding_inputs() / self.peaks)[self.structure.base_body :] / self._usable
            return self.w, ca.vertcat(self.p, ca.vec(axes)), 0.0, ca.vertcat(position, *products, holding)

        return make_kernel(trace, rare=self.design is not None)

    def _heat(self, v: ca.SX, u: ca.SX) -> ca.SX:
        """Each motor's copper loss, as a share of what it can shed."""
        thermal, shares = self.formulation.thermal, []
        for index in self.motorised if thermal else ():
            motor = self._motor(index)
            loss = motor.machine.copper_loss(motor.ratio * v[index], u[index])
            shares.append(loss / thermal.allowed_loss(motor))  # type: ignore[union-attr]
        return ca.SX(ca.vertcat(*shares))

    @cached_property
    def cooling(self) -> Kernel:
        """At the end of a task, that share over the duty cycle, and then that share for holding the pose."""

        def trace(_: Cuts) -> tuple[ca.SX, ca.SX, float, ca.SX]:
            assert self.formulation.thermal is not None
            held = self._heat(ca.SX.zeros(self.size), self._holding_inputs())
            return (
                self.w,
                self.p,
                0.0,
                ca.vertcat(self.formulation.thermal.cycle_loss(self.part["heat"] / self.time, held), held),
            )

        return make_kernel(trace, rare=True)

    @cached_property
    def anchor(self) -> Kernel:
        centre, weights = ca.SX.sym("centre", self.size), ca.SX.sym("weights", self.size)
        pull = ca.dot(weights, (self.part["z"] - centre) ** 2)
        return make_kernel(lambda _: (self.w, ca.vertcat(centre, weights), pull, ca.SX(0, 1)))

    @cached_property
    def total(self) -> Kernel:
        return make_kernel(lambda _: (self.w, ca.SX(0, 1), 0.0, ca.sum1(self.part["durations"])))

    def distance(self, at_node: bool) -> Kernel:
        """From a point on one body to a solid on another. Parameters pick the bodies, so any scene reuses it.

        At a grid node it depends on the position alone, which makes it several times cheaper.
        """

        def trace(cut: Cuts) -> tuple[ca.SX, ca.SX, float, ca.SX]:
            z = self.part["z"] if at_node else cut(self._state(self._point)[0])
            frames = [ca.horzcat(*placement) for placement in self.dynamics.placements(z)]
            picks, point = ca.SX.sym("picks", len(frames), 2), ca.SX.sym("point", 3)
            pose, size = ca.SX.sym("pose", 3, 4), ca.SX.sym("size", 5)
            first, second = (
                ca.SX(sum(picks[body, side] * frame for body, frame in enumerate(frames))) for side in (0, 1)
            )
            on_second = second[:, :3].T @ (first @ ca.vertcat(point, 1) - second[:, 3])
            local = cut(pose[:, :3].T @ (on_second - pose[:, 3]))
            parameters = ca.vertcat(self.p, ca.vec(picks), point, ca.vec(pose.T), size)
            return self.w, parameters, 0.0, signed_distance(ca.vertsplit(local), ca.vertsplit(size))

        return self._kept(("distance", at_node), trace)

    @cached_property
    def tipping(self) -> Kernel:
        """For each edge of the footprint, the zero-moment point's distance inside it, times the load over the
        weight.
        """

        def trace(cut: Cuts) -> tuple[ca.SX, ca.SX, float, ca.SX]:
            normals, offsets = self.structure.chassis.edges
            margin = ca.SX.sym("margin")
            wrench = self.dynamics.ground_wrench(*self._cut_state(cut, self._point))
            inside = (offsets - margin) * wrench[2] - normals @ ca.vertcat(-wrench[4], wrench[3])
            weight = 9.81 * self.structure.description.mass
            return self.w, ca.vertcat(self.p, margin), 0.0, inside / (weight * float(np.abs(offsets).max()))

        return make_kernel(trace)

    def path(self, constraint: PathConstraint) -> Kernel:
        def trace(cut: Cuts) -> tuple[ca.SX, ca.SX, float, ca.SX]:
            stage = self._named(self._cut_state(cut, self._point), self._shares(cut) * self.peaks)
            return self.w, self.p, 0.0, constraint._slack(stage)

        return self._kept(constraint, trace)

    def extra(self, name: str, trace: Callable[[], tuple[ca.SX | float, ca.SX]]) -> Kernel:
        """A caller's own kernel, of a cost and rows over this stage's symbols. It has no parameters."""
        return self._kept(name, lambda _: (self.w, ca.SX(0, 1), *trace()), rare=True)

    def _kept(
        self, key: object, trace: Callable[[Cuts], tuple[ca.SX, ca.SX, ca.SX | float, ca.SX]], rare: bool = False
    ) -> Kernel:
        if key not in self._kernels:
            self._kernels[key] = make_kernel(trace, rare)
        return self._kernels[key]


def envelope_row(motor: Motor, share: ca.SX, joint_speed: ca.SX, below_corner: bool) -> ca.SX:
    """Not positive where the motor can give this share of its peak torque."""
    speed = motor.ratio * joint_speed
    return (speed / motor.machine.corner_speed) ** 2 - 1 if below_corner else share**2 - motor.machine.capacity(speed)


def _lobatto(degree: int) -> np.ndarray:
    """The Lobatto points after zero. The last is the grid point, where the slip is then exactly zero."""
    inner = np.polynomial.legendre.Legendre.basis(degree).deriv().roots().astype(float)
    return np.r_[(inner + 1) / 2, 1.0]
