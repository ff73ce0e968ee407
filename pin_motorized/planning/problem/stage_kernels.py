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
from ...robot.mounting import PAYLOAD_VALUES
from ...robot.rig import Rig
from ...robot.structure import actuation
from ...scalars import is_symbolic, symbols
from ..collocation import scheme
from ..terms import ByJoint, Cost, PathConstraint, Stage, expression, slack_of
from ..tool_limits import ToolLimit
from .costs import Instant, Objective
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

    `free_legs` is the number of legs if their durations are unknowns, and otherwise zero. `pushed` says that a
    force may act on the tool.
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
    continuous: bool = False
    pushed: bool = False


class StageKernels:
    """Every kernel takes the whole stage, (a, û, z, v, rate, durations, heat, design), and the `shared` parameters.

    û is each input as a share of its peak. With one Gauss point, fixed motors and no heat to sum
    up, it is not an unknown, since inverse dynamics gives it. Nor is it in a continuous motion. There, `rate` is the
    acceleration at the interval's start, and `a` that at its end.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.rig, self.design = rig, design = formulation.rig, formulation.design
        self.structure, self.scheme = rig.structure, scheme(formulation.degree)
        self.size = n = len(rig.input_names)
        self.actuated = actuation.actuated(self.structure)
        self.heated = tuple(rig.motors) if formulation.limit_temperature else ()
        self.continuous = continuous = formulation.continuous
        self.lifted = not continuous and (formulation.degree > 1 or design is not None or bool(self.heated))
        sizes = {
            "a": n if continuous else n * formulation.degree,
            "u": len(self.actuated) * self.lifted,
            "z": n,
            "v": n,
            "rate": n * continuous,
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
            "burden": len(rig.burden) if formulation.pushed else PAYLOAD_VALUES,
            "limits": n,
            "usable": n,
            "pace": n * continuous,
            "span": int(continuous),
            "speed_limits": n,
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
        return Dynamics(self.rig, self.formulation.backend, self.motors, self.shared["burden"])

    def _sum(self, weights: ca.SX) -> ca.SX:
        """Of the accelerations at the Gauss points."""
        if self.continuous:
            ends = ca.DM([1 - self.scheme.points, self.scheme.points]) @ weights
            return self.part["rate"] * ends[0] + self.part["a"] * ends[1]
        return ca.reshape(self.part["a"], self.size, self.scheme.degree) @ weights

    @property
    def _jerk(self) -> ca.SX:
        return (self.part["a"] - self.part["rate"]) / self.h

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
        return self._spread(cut((self.dynamics.inputs(*state, self._blur) / self.peaks)[self.actuated]))

    def _limit_rows(self, shares: ca.SX, state: Kinematics | None = None) -> Rows:
        """Inputs against their peaks; and each motor's envelope and effort: in that state, or for a held input at the
        control points of the velocity.

        A margin shrinks the envelope in speed too, since at the top speed no torque is left to scale.
        """
        used, hull = shares / self._usable, self.scheme.velocity_hull()
        speeds = [self.part["v"] + self.h * self._sum(ca.DM(weights)) for weights in hull]
        rates = [self._sum(ca.DM(weights)) for weights in self.scheme.acceleration_hull()]
        if state:
            speeds, rates = [state[1]], [state[2]]
        rows: Rows = {"inputs": used[self.actuated]}
        for name, index in self._index.items():
            motor, machines = self.motors[name], self._machines[name]
            turning = [motor.ratio * speed[index] / self._usable[index] for speed in speeds]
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
                    cap * self._usable[index]
                )
        return rows

    def limit_bounds(self, kernel: Kernel) -> dict[Any, tuple[float, float]]:
        """For those of a kernel's rows that are limits on inputs."""
        ranges = dict.fromkeys(("inputs", "effort"), (-1.0, 1.0))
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
        """At a point of the quadrature: the cost and the heat; and the limits, or if û is an unknown the dynamics."""

        def trace(cut: Cuts) -> Traced:
            varies = self.lifted or self.continuous
            state = self._cut_state(cut, self._point if varies else ca.DM(self.scheme.collocated()[0]))
            shares, seconds = self._shares(cut, state), self.h * self.shared["weight"]
            u = shares * self.peaks
            instant = Instant(*state, u, self._limits)
            if self.continuous:
                instant = Instant(*instant[:5], self._jerk, *map(self.shared.get, ("pace", "span", "speed_limits")))
            rate = self.formulation.objective.rate(self.structure, self.motors, instant)
            if self.formulation.costs:
                stage = self._named(state, u)
                rate += sum(cost.weight * ca.sum1(expression(cost.function, stage)) for cost in self.formulation.costs)
            if self.lifted:
                rows = {"dynamics": ((self.dynamics.inputs(*state, self._blur) - u) / self._limits)[self.actuated]}
            else:
                rows = self._limit_rows(shares, state if self.continuous else None)
            return self.w, self.shared, seconds * rate, {**rows, "heat": seconds * self._heat(state[1], u)}

        return make_kernel(trace)

    @property
    def limits(self) -> Kernel:
        """The one that has the limits on inputs."""
        return self.interval if self.lifted else self.gauss

    @cached_property
    def bounded(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.structure.lower) | np.isfinite(self.structure.upper)).tolist()

    @cached_property
    def interval(self) -> Kernel:
        """The next state; control points of position and its rates; sideways slip; limits on an unknown û."""

        def trace(_: Cuts) -> Traced:
            z, v, h, d = self.part["z"], self.part["v"], self.h, self.scheme.degree
            end, rows = self._state(ca.DM(self.scheme.along(1.0)[0])), Rows()
            rows["next"] = ca.vertcat(*end[:2], *[self.part["a"]] * self.continuous)
            for point, row in enumerate(self.scheme.position_hull()):
                rows["range", point] = (z + h * row[0] * v + h**2 * self._sum(ca.DM(row[1:])))[self.bounded, 0]
            for point, row in enumerate(self.scheme.velocity_hull()[1:]):
                rows["speeds", point] = self._use(v + h * self._sum(ca.DM(row)), self.shared["speed_limits"])
            rates = [self._sum(ca.DM(row)) for row in self.scheme.acceleration_hull()][self.continuous :]
            limited = [(rate, self.rig.acceleration_limits) for rate in rates]
            limited += [(self._jerk, self.rig.jerk_limits)] if self.continuous else []
            rows["rates"] = ca.vertcat(*(self._use(*pair) for pair in limited))
            # On a continuous speed, no slip at the grid points would let the slip between them swing ever wider.
            slipless = self.scheme.along(0.5 if self.continuous else _lobatto(d))
            for point, row in enumerate(slipless) if self.rig.drive == "differential" else ():
                position, velocity = map(ca.vertsplit, self._state(ca.DM(row))[:2])
                rows["slip", point] = actuation.axle_velocity(self.structure, position, velocity)[1]
            if self.lifted:
                rows |= self._limit_rows(self._spread(self.part["u"]))
            return self.w, self.shared, 0.0, rows

        return make_kernel(trace)

    def _use(self, rates: ca.SX, limits: ca.SX | Array) -> ca.SX:
        """Shares of those limits that there are. The base's two share one row, which is their square."""
        columns = [i for i in range(self.size) if is_symbolic(limits) or np.isfinite(limits[i])]
        shares = [rates[index] / limits[index] for index in columns]
        if self.structure.mobile and 0 in columns:
            shares[:2] = [shares[0] ** 2 + shares[1] ** 2]
        return ca.vertcat(ca.SX(0, 1), *shares)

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
                / (cap * self._usable[self._index[name]])
                for name, cap in self.rig.effort_caps.items()
            ]
            rows = {
                "position": position,
                "alignment": ca.vertcat(*(ca.dot(rotation @ axes[:3, i], axes[3:, i]) for i in range(3))),
                "holding": (holding / self.peaks / self._usable)[self.structure.base_body :],
                "holding effort": ca.vertcat(*efforts),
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

    @cached_property
    def plane(self) -> Kernel:
        """How far a point of one body lies along a normal of another. Parameters pick the bodies, for any scene."""

        def trace(cut: Cuts) -> Traced:
            frames = [ca.horzcat(*placed) for placed in self.dynamics.placements(cut(self._state(self._point)[0]))]
            picks, (point, normal) = ca.SX.sym("picks", len(frames), 2), symbols(3, "point normal")
            first, second = (
                ca.SX(sum(picks[body, side] * frame for body, frame in enumerate(frames))) for side in (0, 1)
            )
            along = ca.dot(second[:, :3] @ normal, first @ ca.vertcat(point, 1) - second[:, 3])
            parameters = {name: self.shared[name] for name in ("step", "point")}
            return self.w, {**parameters, "plane": ca.vertcat(ca.vec(picks), point, normal)}, 0.0, {"along": along}

        return make_kernel(trace)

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
            state = self._cut_state(cut, self._point)
            stage = self._named(state, self._shares(cut, state if self.continuous else None) * self.peaks)
            if isinstance(constraint, ToolLimit):
                numbers = ca.SX.sym("numbers", len(constraint.numbers))
                return self.w, {**self.shared, "numbers": numbers}, 0.0, {"slack": constraint.rows(stage, numbers)}
            return self.w, self.shared, 0.0, {"slack": slack_of(constraint, stage)}

        return self._kept(type(constraint) if isinstance(constraint, ToolLimit) else constraint, trace)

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
