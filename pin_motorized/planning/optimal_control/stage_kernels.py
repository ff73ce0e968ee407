"""The cost and constraint functions (kernels) of one stage. Planning and co-design share them."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...errors import Array
from ...motor.gear import Gear
from ...nlp.kernel import Cuts, Kernel, Parts, Trace, make_kernel
from ...robot.collision.signed_distance import signed_distance
from ...robot.inertia import GRAVITY
from ...robot.structure import actuation
from ...robot.structure.joints import ROUNDED
from ...robot.structure.tools import FramePair
from ...scalar_math import is_symbolic, symbols
from ..custom_terms import PathConstraint, expression, slack_of
from ..tool_constraints import ToolLimit
from .costs import Instant
from .drivetrain.battery_kernels import BatteryKernels
from .stage_integrands import OperatingPoint
from .stage_symbols import Formulation, Rows, Traced

_WAIT_ROUNDING = 0.01
"""Half-width, in thermal load, over which the kink of max(load - allowed, 0) is smoothed for a wait."""


class StageKernels(BatteryKernels):
    """All kernels of one formulation. Each takes the variables of a whole stage, and is built on first use."""

    def __init__(self, formulation: Formulation) -> None:
        super().__init__(formulation)
        self._kernels: dict[object, Kernel] = {}

    def limit_bounds(self, kernel: Kernel) -> dict[Any, tuple[float, float]]:
        """The lower and upper bound of each of a kernel's actuator-limit constraints, by name.

        A fixed motor's gear without a peak torque gets no bound.
        """
        ranges = dict.fromkeys(("inputs", "effort", "gear"), (-1.0, 1.0))
        ranges |= dict.fromkeys(("envelope", "speed"), (-np.inf, 0.0))
        kinds = {name: name[0] if isinstance(name, tuple) else name for name in kernel.row}
        fixed = {} if self.design else self.system.motors
        idle = [("gear", name) for name, motor in fixed.items() if not (motor.gear and motor.gear.peak_torque)]
        return {name: ranges[kind] for name, kind in kinds.items() if kind in ranges and name not in idle}

    @cached_property
    def gauss(self) -> Kernel:
        """Kernel for one quadrature point: its contribution to the integrals of cost, heat and wear, and constraints.

        The constraints are the equations of motion if û is a variable, and otherwise the actuator limits.
        """

        def trace(cut: Cuts) -> Traced:
            varies = self.lifted or self.continuous
            state = self._cut_state(cut, self._point if varies else ca.DM(self.scheme.collocated()[0]))
            shares, seconds = self._input_shares(cut, state), self.h * self.shared["weight"]
            u = shares * self.peaks
            ideal_base = not self.system.wheel_names
            instant = Instant(*state, u, self._limits, ideal_base=ideal_base)
            if self.continuous:
                minimum_time = self.formulation.objective.smooth_time and self.formulation.free_legs
                span = ca.sum1(self.part["durations"]) if minimum_time else self.shared["span"]
                instant = Instant(
                    *instant[:5], self._jerk, self.shared["pace"], span, self.shared["speed_limits"], ideal_base
                )
            rate = self.formulation.objective.rate(self.structure, self.motors, instant)
            if self.formulation.costs:
                stage = self._user_stage(state, u)
                rate += sum(cost.weight * ca.sum1(expression(cost.function, stage)) for cost in self.formulation.costs)
            if self.lifted:
                rows = {"dynamics": ((self.dynamics.inputs(*state, self._laws) - u) / self._limits)[self.actuated]}
            else:
                rows = self._limit_rows(shares, state if self.continuous else None)
            points = {
                name: OperatingPoint(state[1][i], state[2][i], u[i], self._laws[i])
                for name, i in self._joint_index.items()
            }
            return self.w, self.shared, seconds * rate, rows | self._integrands(points, seconds)

        return make_kernel(trace)

    @cached_property
    def breakaway(self) -> Kernel:
        """Kernel for the actuator limits at one point, with inputs from inverse dynamics.

        Its parameters choose the friction law, so that it can impose the limits against full breakaway friction.
        """
        if not self.lifted:
            return self.gauss

        def trace(cut: Cuts) -> Traced:
            return (
                self.w,
                self.shared,
                0.0,
                self._limit_rows(self._needed_shares(cut, self._cut_state(cut, self._point))),
            )

        return make_kernel(trace)

    @property
    def limits(self) -> Kernel:
        """The kernel that holds the actuator-limit constraints in this formulation."""
        return self.interval if self.lifted else self.gauss

    @cached_property
    def bounded(self) -> list[int]:
        """The indices of the coordinates that have a finite position limit."""
        return np.flatnonzero(np.isfinite(self.structure.lower) | np.isfinite(self.structure.upper)).tolist()

    @cached_property
    def interval(self) -> Kernel:
        """Kernel for a whole interval: the state at its end, and the constraints that hold over all of it.

        Those are the position, speed, acceleration and jerk limits at Bernstein control points, a differential drive's
        no-slip condition, the base's forward speed if reversing is limited, and the actuator limits if û is a variable.
        """

        def trace(_: Cuts) -> Traced:
            z, v, h, d = self.part["z"], self.part["v"], self.h, self.scheme.degree
            end, rows = self._state(ca.DM(self.scheme.along(1.0)[0])), Rows()
            next_state = [*end[:2], self.part["a"]] if self.continuous else end[:2]
            rows["next"] = ca.vertcat(*next_state)
            for point, row in enumerate(self.scheme.position_hull()):
                rows["range", point] = (z + h * row[0] * v + h**2 * self._acceleration_sum(ca.DM(row[1:])))[
                    self.bounded, 0
                ]
            for point, row in enumerate(self.scheme.velocity_hull()[1:]):
                rows["speeds", point] = self._limit_shares(
                    v + h * self._acceleration_sum(ca.DM(row)), self.shared["speed_limits"]
                )
            rates = [self._acceleration_sum(ca.DM(row)) for row in self.scheme.acceleration_hull()]
            if self.continuous:  # the first is the previous interval's last
                rates = rates[1:]
            limited = [(rate, self.system.acceleration_limits) for rate in rates]
            limited += [(self._jerk, self.system.jerk_limits)] if self.continuous else []
            rows["rates"] = ca.vertcat(*(self._limit_shares(*pair) for pair in limited))
            # In a continuous motion, forbidding slip at the grid nodes would let it oscillate ever more between them.
            slipless = self.scheme.along(0.5 if self.continuous else _lobatto(d))
            for point, row in enumerate(slipless) if self.system.drive == "differential" else ():
                position, velocity = map(ca.vertsplit, self._state(ca.DM(row))[:2])
                rows["slip", point] = actuation.axle_velocity(self.structure, position, velocity)[1]
            if self.structure.reverse_limit < np.inf:
                rows["forward"] = self._forward_speeds()
            if self.lifted:
                rows |= self._limit_rows(self._all_inputs(self.part["u"]))
            return self.w, self.shared, 0.0, rows

        return make_kernel(trace)

    def _forward_speeds(self) -> ca.SX:
        """Values that bound the base's forward speed (m/s) from below over the interval, but for its start.

        They are the Bernstein control points of a parabola through each half of it.
        """
        states = (self._state(ca.DM(row)) for row in self.scheme.along(np.linspace(0, 1, 5)))
        speeds = [actuation.axle_velocity(self.structure, ca.vertsplit(z), ca.vertsplit(v))[0] for z, v, _ in states]
        middles = [2 * speeds[index] - (speeds[index - 1] + speeds[index + 1]) / 2 for index in (1, 3)]
        return ca.vertcat(middles[0], speeds[2], middles[1], speeds[4])

    def limited(self, limits: ca.SX | Array) -> list[int]:
        """The indices of the coordinates that get a constraint for these speed, acceleration or jerk limits.

        A mobile base's x stands for its y too, since one constraint limits its motion over the floor.
        """
        columns = [i for i in range(self.size) if is_symbolic(limits) or np.isfinite(limits[i])]
        return [index for index in columns if index != 1 or not self.structure.mobile]

    def _limit_shares(self, rates: ca.SX, limits: ca.SX | Array) -> ca.SX:
        """Each limited speed, acceleration or jerk over its limit. For the base's translation, its squared norm."""
        columns = self.limited(limits)
        shares = [rates[index] / limits[index] for index in columns]
        if self.structure.mobile and 0 in columns:
            shares[0] = shares[0] ** 2 + (rates[1] / limits[1]) ** 2
        return ca.vertcat(ca.SX(0, 1), *shares)

    def _holding_inputs(self) -> ca.SX:
        """The inputs that hold the stage's configuration at rest."""
        rest = ca.SX.zeros(self.size)
        return self.dynamics.inputs(self.part["z"], rest, rest)

    @cached_property
    def arrival(self) -> Kernel:
        """Kernel for the goal constraints at a grid node.

        For each tool in the world and in each other tool's frame, it gives the position and three dot products of a
        tool axis with a direction. Then come the inputs and efforts that hold the configuration, as fractions of their
        limits.
        """

        def trace(_: Cuts) -> Traced:
            holding, tools = self._holding_inputs(), self.dynamics.tools(self.part["z"])
            rows, parameters = Rows(), dict(self.shared)
            for tool, reference in itertools.product(range(len(tools)), (None, *range(len(tools)))):
                if tool == reference:
                    continue
                (rotation, position), frames = tools[tool], FramePair(tool, reference)
                if reference is not None:
                    turn, origin = tools[reference]
                    rotation, position = turn.T @ rotation, turn.T @ (position - origin)
                parameters["axes", frames] = axes = ca.SX.sym("axes", 6, 3)
                rows["position", frames] = position
                rows["alignment", frames] = ca.vertcat(*(ca.dot(rotation @ axes[:3, i], axes[3:, i]) for i in range(3)))
            limits = [
                (name, cap * self._usable[self._index[name]])
                for name, cap in self.system.effort_caps.items()
                if name in self._joint_index
            ]
            limits += [(name, self._gear_peak(name)) for name in self._joint_index if self.motors[name].gear]
            efforts = [
                self.structure.driven[self._index[name]].force_from(self.motors[name], holding[self._index[name]], 0.0)
                / limit
                for name, limit in limits
            ]
            rows |= {
                "holding": (holding / self.peaks / self._usable[: self.size])[self.structure.base_body :],
                "holding effort": ca.vertcat(*efforts),
            }
            return self.w, parameters, 0.0, rows

        return make_kernel(trace, rare=True)

    @cached_property
    def cooling(self) -> Kernel:
        """Kernel for the motors' thermal loads where the robot is at rest.

        "held" is the load of holding the configuration, and "added" what a wait of `stay` seconds adds to the
        integrated load. At the last stop, "cycle" is the mean load over a cycle and its pause. A wait may be cut short,
        so it adds only its load beyond the `allowed` one. The mean then stays within that, whichever waits are taken.
        """

        def trace(cut: Cuts) -> Traced:
            holding, rest = self._holding_inputs(), ca.SX.zeros(self.size)
            points = {
                name: OperatingPoint(rest[i], rest[i], holding[i], ROUNDED) for name, i in self._joint_index.items()
            }
            if self._joint_index != self._index:
                points |= self._wheel_points(self._wheel_terms(cut, (self.part["z"], rest, rest), 0.0))
            stay, allowed = ca.SX.sym("stay"), ca.SX.sym("allowed", len(self.heated))
            unbraked = ca.DM([name not in self.system.braked for name in self.heated])
            held = unbraked * self._thermal_loads(points)
            near = ca.fmin(ca.fmax(held - allowed + _WAIT_ROUNDING, 0.0), 2 * _WAIT_ROUNDING)
            added = stay * (near**2 / (4 * _WAIT_ROUNDING) + ca.fmax(held - allowed - _WAIT_ROUNDING, 0.0))
            pause = self.formulation.thermal.pause(self.time)
            cycle = (self.part["heat"] + added + pause * held) / (self.time + pause)
            rows = {"cycle": cycle, "held": held, "added": added}
            return self.w, {**self.shared, "stay": stay, "allowed": allowed}, 0.0, rows

        return make_kernel(trace, rare=True)

    @cached_property
    def gear_wear_limits(self) -> Kernel:
        """Kernel for the gears' average torque, mean speed and life, from the wear integrals at the end of the motion.

        Its constraints are not positive where each gear keeps within the `allowed` fraction of those ratings.
        """

        def trace(_: Cuts) -> Traced:
            allowed, hours = ca.SX.sym("allowed"), ca.SX.sym("hours")
            cycle, rows = self.time + self.formulation.thermal.pause(self.time), []
            for number, name in enumerate(self.worn):
                index, motor = self._index[name], self.motors[name]
                gear, speed = motor.gear or Gear(), motor.ratio * self._wear_speed(index)
                turning, damage = (self.part["wear"][2 * number + part] / cycle for part in (0, 1))
                damage *= (motor.gear_ratio * self._all_peaks[index]) ** 3
                rows += [
                    damage / (allowed * gear.limit("average_torque")) ** 3 / turning - 1,
                    turning * speed / gear.limit("mean_speed") - allowed,
                    hours * damage * speed / gear.endurance - allowed,
                ]
            return self.w, {**self.shared, "allowed": allowed, "hours": hours}, 0.0, {"excess": ca.vertcat(*rows)}

        return make_kernel(trace, rare=True)

    @cached_property
    def proximal(self) -> Kernel:
        """Kernel for a proximal cost: the weighted squared distance of a node's configuration from a `centre`."""
        centre, weights = ca.SX.sym("centre", self.size), ca.SX.sym("weights", self.size)
        cost = ca.dot(weights, (self.part["z"] - centre) ** 2)
        return make_kernel(lambda _: (self.w, {"centre": centre, "weights": weights}, cost, ca.SX(0, 1)), rare=True)

    @cached_property
    def total_duration(self) -> Kernel:
        """Kernel for the sum of the legs' durations, in seconds."""
        return make_kernel(lambda _: (self.w, ca.SX(0, 1), 0.0, ca.sum1(self.part["durations"])), rare=True)

    @cached_property
    def plane(self) -> Kernel:
        """Kernel for a separating plane: the coordinate (m) of a point of one body along a normal fixed in another.

        Parameters select the two bodies, so one kernel serves every scene.
        """

        def trace(cut: Cuts) -> Traced:
            frames = [ca.horzcat(*placed) for placed in self.dynamics.placements(cut(self._state(self._point)[0]))]
            picks, (point, normal) = ca.SX.sym("picks", len(frames), 2), symbols(3, "point normal")
            first, second = (
                ca.SX(sum(picks[body, side] * frame for body, frame in enumerate(frames))) for side in (0, 1)
            )
            along = ca.dot(second[:, :3] @ normal, first @ ca.vertcat(point, 1) - second[:, 3])
            parameters = {name: self.shared[name] for name in ("step", "point")}
            return self.w, {**parameters, "pair": ca.vertcat(ca.vec(picks), point, normal)}, 0.0, {"distance": along}

        return make_kernel(trace)

    def distance(self, at_node: bool) -> Kernel:
        """Kernel for the signed distance (m) from a point of one body to a primitive solid fixed in another.

        Parameters select the two bodies, so one kernel serves every scene. With `at_node` it is taken at the grid node,
        where it depends on the position alone and is several times cheaper.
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
            parameters = {
                "step": self.shared["step"],
                "point": self._point,
                "pair": ca.vertcat(ca.vec(picks), point, ca.vec(pose.T), size),
            }
            return self.w, parameters, 0.0, {"distance": signed_distance(ca.vertsplit(local), ca.vertsplit(size))}

        return self._cached(("distance", at_node), trace)

    @cached_property
    def tipping(self) -> Kernel:
        """Kernel for the tipping constraints: how far the zero-moment point is inside each edge of the footprint.

        Each is the distance beyond the `margin`, times the vertical load over the weight, over the footprint's size.
        """

        def trace(cut: Cuts) -> Traced:
            normals, offsets = self.structure.chassis.edges
            margin = ca.SX.sym("margin")
            wrench = self.dynamics.ground_wrench(*self._cut_state(cut, self._point))
            inside = (offsets - margin) * wrench[2] - normals @ ca.vertcat(-wrench[4], wrench[3])
            weight = GRAVITY * self.structure.description.mass
            return (
                self.w,
                {**self.shared, "margin": margin},
                0.0,
                {"inside": inside / (weight * float(np.abs(offsets).max()))},
            )

        return make_kernel(trace)

    def path(self, constraint: PathConstraint) -> Kernel:
        """Kernel for a path constraint's slack at one point of an interval; negative where it is violated."""

        def trace(cut: Cuts) -> Traced:
            state = self._cut_state(cut, self._point)
            stage = self._user_stage(state, self._input_shares(cut, state if self.continuous else None) * self.peaks)
            if isinstance(constraint, ToolLimit):
                numbers = ca.SX.sym("numbers", len(constraint.numbers))
                return self.w, {**self.shared, "numbers": numbers}, 0.0, {"slack": constraint.rows(stage, numbers)}
            return self.w, self.shared, 0.0, {"slack": slack_of(constraint, stage)}

        return self._cached(
            (type(constraint), constraint.frames)
            if isinstance(constraint, ToolLimit)
            else replace(constraint, legs=None),
            trace,
        )

    def extra(self, name: str, trace: Callable[[], tuple[ca.SX | float, Parts]]) -> Kernel:
        """Kernel for a caller's own cost and constraints on this stage, without parameters. Cached by `name`."""
        return self._cached(name, lambda _: (self.w, ca.SX(0, 1), *trace()), rare=True)

    def _cached(self, key: object, trace: Trace, rare: bool = False) -> Kernel:
        """The kernel cached under `key`, which is built from `trace` on first use."""
        if key not in self._kernels:
            self._kernels[key] = make_kernel(trace, rare)
        return self._kernels[key]


def _lobatto(degree: int) -> np.ndarray:
    """The Gauss-Lobatto points in (0, 1]. The last is the grid node, so side slip is exactly zero there."""
    inner = np.polynomial.legendre.Legendre.basis(degree).deriv().roots().real
    return np.r_[(inner + 1) / 2, 1.0]
