"""The kernels of one stage. Planning and co-design share them; co-design only frees the motors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ...dynamics.equations import Dynamics
from ...errors import Array
from ...motor.base import Motor
from ...motor.thermal import Thermal
from ...nlp.kernel import Cuts, Kernel, Parts, Trace, make_kernel
from ...nlp.layout import Layout
from ...robot import loads
from ...robot.collision.solids import signed_distance
from ...robot.rig import Rig
from ...robot.structure import actuation
from ...scalars import is_symbolic
from ..collocation import scheme
from ..terms import ByJoint, Cost, PathConstraint, Stage, expression, slack_of
from .costs import Objective
from .envelope import effort_rows, envelope_rows

Kinematics = tuple[ca.SX, ca.SX, ca.SX]
"""Position, velocity and acceleration."""
Rows = dict[Any, ca.SX]
Traced = tuple[ca.SX, Parts, ca.SX | float, Parts]

_STAY_ROUNDING = 0.01
"""Share of a motor's heat within which the corner between a stay that heats and one that does not is rounded off."""


class FreeMotors(Protocol):
    """Motors as a function of `size` design variables, and of `factors` that may change between solves.

    `below_corner` keeps them under their corner speed.
    """

    size: int
    below_corner: bool
    factors: Array

    def motors(self, variables: ca.SX, factors: ca.SX | None = None) -> Mapping[str, Motor]: ...


@dataclass(frozen=True)
class Formulation:
    """All that kernels depend on. Targets, start, duration, payload and limits are parameters.

    `free_legs` is the number of legs if their durations are unknowns, and otherwise zero.
    """

    rig: Rig
    backend: str
    degree: int
    free_legs: int
    objective: Objective
    costs: tuple[Cost, ...] = ()
    thermal: Thermal = field(default_factory=Thermal)
    limit_temperature: bool = False
    design: FreeMotors | None = None


class StageKernels:
    """Every kernel takes the whole stage, (a, û, z, v, durations, heat, design), and the `shared` parameters.

    û is each input as a share of its peak. With one Gauss point, fixed motors and no heat to sum
    up, it is not an unknown, since inverse dynamics gives it.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.rig, self.design = rig, design = formulation.rig, formulation.design
        self.structure, self.scheme = rig.structure, scheme(formulation.degree)
        self.size = n = len(rig.input_names)
        self.actuated = actuation.actuated(self.structure)
        self.heated = tuple(rig.motors) if formulation.limit_temperature else ()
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
        self.slices = Layout(sizes)
        self.width, self.controls = self.slices.size, self.slices["u"].stop
        self.w = ca.SX.sym("w", self.width)
        self.part = {name: self.w[self.slices[name], 0] for name in sizes}
        # The step and the time are each a constant plus a weighted sum of the durations.
        sizes = {
            "step": 1 + formulation.free_legs,
            "time": 1 + formulation.free_legs,
            "point": 1 + 3 * formulation.degree,
            "weight": 1,
            "payload": 2,
            "limits": n,
            "usable": 1,
            "blur": 1,
            "factors": design.factors.size if design else 0,
        }
        self.shared = shared = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
        self._point, self._limits, self._usable, self._blur = map(
            shared.__getitem__, ("point", "limits", "usable", "blur")
        )
        self.h, self.time = (ca.dot(shared[name], ca.vertcat(1, self.part["durations"])) for name in ("step", "time"))
        self.motors = design.motors(self.part["design"], shared["factors"]) if design else rig.motors
        self._index = {name: index for index, name in enumerate(rig.input_names) if name in self.motors}
        self._machines = {name: formulation.thermal.extremes(self.motors[name]) for name in self._index}
        self.input_limits, self.peaks = loads.input_limits(rig, formulation.thermal), ca.SX(self._limits)
        for name, index in self._index.items() if design else ():
            self.peaks[index] = self._machines[name][-1].peak_torque
        self._kernels: dict[object, Kernel] = {}

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.rig, self.formulation.backend, self.motors, tuple(ca.vertsplit(self.shared["payload"])))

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

    def _cut_state(self, cut: Cuts, row: ca.SX) -> Kinematics:
        z, v, a = map(cut, self._state(row))
        return z, v, a

    def _spread(self, shares: ca.SX) -> ca.SX:
        """û with a zero for the side force of a differential drive."""
        full = ca.SX.zeros(self.size)
        full[self.actuated] = shares
        return full

    def _shares(self, cut: Cuts, state: Kinematics | None = None) -> ca.SX:
        if self.lifted:
            return self._spread(self.part["u"])
        state = state or self._cut_state(cut, ca.DM(self.scheme.collocated()[0]))
        return self._spread(cut((self.dynamics.inputs(*state, self._blur) / self._limits)[self.actuated]))

    def _limit_rows(self, shares: ca.SX) -> Rows:
        """Inputs against their peaks; and each motor's envelope and effort, at the control points of the velocity.

        A margin shrinks the envelope in speed too, since at the top speed no torque is left to scale.
        """
        used, hull = shares / self._usable, self.scheme.velocity_hull()
        speeds = [self.part["v"] + self.h * self._sum(ca.DM(weights)) for weights in hull]
        rates = [self._sum(ca.DM(weights)) for weights in self.scheme.acceleration_hull()]
        rows: Rows = {"inputs": used[self.actuated]}
        for name, index in self._index.items():
            motor, machines = self.motors[name], self._machines[name]
            turning = [motor.ratio * speed[index] / self._usable for speed in speeds]
            below_corner = bool(self.design and self.design.below_corner)
            rows["envelope", name] = ca.vertcat(
                *(envelope_rows(machines, used[index], s, below_corner) for s in turning)
            )
            # Where motors are fixed, their speed limits are among those of the joints.
            if self.design and (is_symbolic(limit := machines[0].speed_limit) or limit < np.inf):
                rows["speed", name] = (ca.vertcat(*turning) / limit) ** 2 - 1
            if cap := self.rig.effort_caps.get(name):
                own = [[point[index] for point in points] for points in (speeds, rates)]
                torque, joint = shares[index] * self.peaks[index], self.structure.driven[index]
                rows["effort", name] = effort_rows(joint, motor, torque, own[0], own[1], self._blur) / (
                    cap * self._usable
                )
        return rows

    def limit_bounds(self, kernel: Kernel) -> dict[Any, tuple[float, float]]:
        """For those of a kernel's rows that are limits on inputs or accelerations."""
        ranges = dict.fromkeys(("inputs", "effort", "accelerations"), (-1.0, 1.0))
        ranges |= dict.fromkeys(("envelope", "speed"), (-np.inf, 0.0))
        kinds = {name: name[0] if isinstance(name, tuple) else name for name in kernel.row}
        return {name: ranges[kind] for name, kind in kinds.items() if kind in ranges}

    def _named(self, state: Kinematics, u: ca.SX) -> Stage:
        (z, v, a), structure, names = state, self.structure, self.rig.joint_names
        coupling = ca.sparsify(ca.DM(structure.coupling))
        rotation, position = self.dynamics.tool(z)
        q = ByJoint(names, coupling @ z + structure.offset)
        inputs = ByJoint(self.rig.input_names, u)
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

        def trace(cut: Cuts) -> Traced:
            state = self._cut_state(cut, self._point if self.lifted else ca.DM(self.scheme.collocated()[0]))
            shares, seconds = self._shares(cut, state), self.h * self.shared["weight"]
            u = shares * self.peaks
            rate = self.formulation.objective.rate(self.dynamics, *state, u, self._limits)
            if self.formulation.costs:
                stage = self._named(state, u)
                rate += sum(cost.weight * ca.sum1(expression(cost.function, stage)) for cost in self.formulation.costs)
            if not self.lifted:
                return self.w, self.shared, seconds * rate, self._limit_rows(shares)
            residuals = ((self.dynamics.inputs(*state, self._blur) - u) / self._limits)[self.actuated]
            return (
                self.w,
                self.shared,
                seconds * rate,
                {"dynamics": residuals, "heat": seconds * self._heat(state[1], u)},
            )

        return make_kernel(trace)

    @cached_property
    def bounded(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.structure.lower) | np.isfinite(self.structure.upper)).tolist()

    @cached_property
    def interval(self) -> Kernel:
        """The next state; control points of position, speed and acceleration; sideways slip; limits on an unknown û."""

        def trace(_: Cuts) -> Traced:
            z, v, h, d = self.part["z"], self.part["v"], self.h, self.scheme.degree
            speed_limits, rows = ca.SX.sym("speed_limits", self.size), Rows()
            rows["next"] = ca.vertcat(*self._state(ca.DM(self.scheme.along(1.0)[0]))[:2])
            for point, row in enumerate(self.scheme.position_hull()):
                rows["range", point] = (z + h * row[0] * v + h**2 * self._sum(ca.DM(row[1:])))[self.bounded, 0]
            for point, row in enumerate(self.scheme.velocity_hull()[1:]):
                speeds = (v + h * self._sum(ca.DM(row))) / speed_limits
                rows["speeds", point] = (
                    ca.vertcat(ca.sumsqr(speeds[:2]), speeds[2:]) if self.structure.mobile else speeds
                )
            limits = self.rig.acceleration_limits
            if limited := np.flatnonzero(np.isfinite(limits)).tolist():
                rates = (self._sum(ca.DM(row))[limited, 0] / limits[limited] for row in self.scheme.acceleration_hull())
                rows["accelerations"] = ca.vertcat(*rates)
            for point, row in enumerate(self.scheme.along(_lobatto(d))) if self.rig.drive == "differential" else ():
                position, velocity = map(ca.vertsplit, self._state(ca.DM(row))[:2])
                rows["slip", point] = actuation.axle_velocity(self.structure, position, velocity)[1]
            if self.lifted:
                rows |= self._limit_rows(self._spread(self.part["u"]))
            return self.w, {**self.shared, "speed_limits": speed_limits}, 0.0, rows

        return make_kernel(trace)

    def _holding_inputs(self) -> ca.SX:
        rest = ca.SX.zeros(self.size)
        return self.dynamics.inputs(self.part["z"], rest, rest)

    @cached_property
    def arrival(self) -> Kernel:
        """The tool's position; three products of a tool axis with a world direction; what holding the pose takes."""

        def trace(_: Cuts) -> Traced:
            axes, holding = ca.SX.sym("axes", 6, 3), self._holding_inputs()
            rotation, position = self.dynamics.tool(self.part["z"])
            efforts = [
                self.structure.driven[self._index[name]].force_from(self.motors[name], holding[self._index[name]], 0.0)
                / cap
                for name, cap in self.rig.effort_caps.items()
            ]
            rows = {
                "position": position,
                "alignment": ca.vertcat(*(ca.dot(rotation @ axes[:3, i], axes[3:, i]) for i in range(3))),
                "holding": (holding / self.peaks)[self.structure.base_body :] / self._usable,
                "holding effort": ca.vertcat(*efforts) / self._usable,
            }
            return self.w, {**self.shared, "axes": axes}, 0.0, rows

        return make_kernel(trace, rare=self.design is not None)

    def _heat(self, v: ca.SX, u: ca.SX) -> ca.SX:
        """Each motor's heat, as a share of what it can shed."""
        thermal, motors, index = self.formulation.thermal, self.motors, self._index
        loads = [
            thermal.load(motors[name], motors[name].ratio * v[index[name]], u[index[name]]) for name in self.heated
        ]
        return ca.SX(ca.vertcat(*loads))

    @cached_property
    def cooling(self) -> Kernel:
        """At a rest, that share for holding the pose, and what a `stay` adds to the heat.

        At the last, also the mean share over a cycle and its pause. A stay may be cut short, so it adds only what it
        makes beyond the share that is `allowed`. The mean then keeps within that share, whichever stays are taken.
        """

        def trace(_: Cuts) -> Traced:
            stay, allowed = ca.SX.sym("stay"), ca.SX.sym("allowed", len(self.heated))
            unbraked = ca.DM([name not in self.rig.braked for name in self.heated])
            held = unbraked * self._heat(ca.SX.zeros(self.size), self._holding_inputs())
            near = ca.fmin(ca.fmax(held - allowed + _STAY_ROUNDING, 0.0), 2 * _STAY_ROUNDING)
            added = stay * (near**2 / (4 * _STAY_ROUNDING) + ca.fmax(held - allowed - _STAY_ROUNDING, 0.0))
            pause = self.time * (1 / self.formulation.thermal.duty_cycle - 1)
            cycle = (self.part["heat"] + added + pause * held) / (self.time + pause)
            rows = {"cycle": cycle, "held": held, "added": added}
            return self.w, {**self.shared, "stay": stay, "allowed": allowed}, 0.0, rows

        return make_kernel(trace, rare=True)

    @cached_property
    def anchor(self) -> Kernel:
        centre, weights = ca.SX.sym("centre", self.size), ca.SX.sym("weights", self.size)
        pull = ca.dot(weights, (self.part["z"] - centre) ** 2)
        return make_kernel(lambda _: (self.w, {"centre": centre, "weights": weights}, pull, ca.SX(0, 1)))

    @cached_property
    def total(self) -> Kernel:
        return make_kernel(lambda _: (self.w, ca.SX(0, 1), 0.0, ca.sum1(self.part["durations"])))

    def distance(self, at_node: bool) -> Kernel:
        """From a point on one body to a solid on another. Parameters pick the bodies, so any scene reuses it.

        At a grid node it depends on the position alone, which makes it several times cheaper.
        """

        def trace(cut: Cuts) -> Traced:
            z = self.part["z"] if at_node else cut(self._state(self._point)[0])
            frames = [ca.horzcat(*placement) for placement in self.dynamics.placements(z)]
            picks, point = ca.SX.sym("picks", len(frames), 2), ca.SX.sym("point", 3)
            pose, size = ca.SX.sym("pose", 3, 4), ca.SX.sym("size", 5)
            first, second = (
                ca.SX(sum(picks[body, side] * frame for body, frame in enumerate(frames))) for side in (0, 1)
            )
            on_second = second[:, :3].T @ (first @ ca.vertcat(point, 1) - second[:, 3])
            local = cut(pose[:, :3].T @ (on_second - pose[:, 3]))
            parameters = {**self.shared, "pair": ca.vertcat(ca.vec(picks), point, ca.vec(pose.T), size)}
            return self.w, parameters, 0.0, {"distance": signed_distance(ca.vertsplit(local), ca.vertsplit(size))}

        return self._kept(("distance", at_node), trace)

    @cached_property
    def tipping(self) -> Kernel:
        """For each edge of the footprint, the zero-moment point's distance inside it, times the load over the
        weight.
        """

        def trace(cut: Cuts) -> Traced:
            normals, offsets = self.structure.chassis.edges
            margin = ca.SX.sym("margin")
            wrench = self.dynamics.ground_wrench(*self._cut_state(cut, self._point))
            inside = (offsets - margin) * wrench[2] - normals @ ca.vertcat(-wrench[4], wrench[3])
            weight = 9.81 * self.structure.description.mass
            return (
                self.w,
                {**self.shared, "margin": margin},
                0.0,
                {"inside": inside / (weight * float(np.abs(offsets).max()))},
            )

        return make_kernel(trace)

    def path(self, constraint: PathConstraint) -> Kernel:
        def trace(cut: Cuts) -> Traced:
            stage = self._named(self._cut_state(cut, self._point), self._shares(cut) * self.peaks)
            return self.w, self.shared, 0.0, {"slack": slack_of(constraint, stage)}

        return self._kept(constraint, trace)

    def extra(self, name: str, trace: Callable[[], tuple[ca.SX | float, Parts]]) -> Kernel:
        """A caller's own kernel, of a cost and rows over this stage's symbols. It has no parameters."""
        return self._kept(name, lambda _: (self.w, ca.SX(0, 1), *trace()), rare=True)

    def _kept(self, key: object, trace: Trace, rare: bool = False) -> Kernel:
        if key not in self._kernels:
            self._kernels[key] = make_kernel(trace, rare)
        return self._kernels[key]


def _lobatto(degree: int) -> np.ndarray:
    """The Lobatto points after zero. The last is the grid point, where the slip is then exactly zero."""
    inner = np.polynomial.legendre.Legendre.basis(degree).deriv().roots().astype(float)
    return np.r_[(inner + 1) / 2, 1.0]
