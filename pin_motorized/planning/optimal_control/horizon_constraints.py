"""The costs and constraints of one query over its whole time grid, added to a staged nonlinear program."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import Array, Indices
from ...nlp.kernel import Kernel
from ...nlp.staged_program import StagedProgram
from ...robot.robot_system import most_loaded
from ..goals import MAX_DURATION, SHORTEST_LEG
from ..initial_guess.configuration_space import metric
from ..initial_guess.timing.guess_trajectories import with_inputs
from ..legs import Leg, Rest
from ..query import Query
from ..tool_constraints import KeepsGrasp, OnLine, OnPath, ToolLimit
from ..trajectory import Trajectory, cubic, grid_times
from ..verification.wheel_check import REVERSE_TOLERANCE
from .drivetrain.battery_blocks import add_battery
from .drivetrain.breakaway_blocks import add_breakaway
from .drivetrain.wheel_blocks import add_wheels, has_wheel_constraints
from .friction_continuation import Phase
from .horizon_blocks import INTEGRALS, HorizonBlocks, simpson_points
from .iterate import Iterate
from .stage_kernels import StageKernels

_HOLDING = {"holding": (-1.0, 1.0), "holding effort": (-1.0, 1.0)}
"""Bounds that keep the inputs for holding a configuration within their limits."""


_REVERSE_ROOM = REVERSE_TOLERANCE / 4
"""The m/s by which the solver may pass the limit on reversing, so that a base at rest is inside a limit of zero."""


class HorizonConstraints(HorizonBlocks):
    """Adds one query's costs and constraints to `problem`, and converts between trajectories and solver variables."""

    def __init__(self, stages: StageKernels, iterate: Iterate, problem: StagedProgram, index: Indices) -> None:
        super().__init__(stages, iterate, problem, index)
        self._stops = np.array([leg.goal.stop for leg in self.query.legs])
        self._add_intervals()
        self._add_quadrature()
        if has_wheel_constraints(self):
            add_wheels(self)
        if iterate.tightening.battery is not None:
            add_battery(self, *iterate.tightening.battery)
        problem.bound(
            np.r_[self.of["z"][0], self.of["v"][0]], *[np.r_[self.query.start, self.query.start_velocity]] * 2
        )
        problem.bound(self.of["rate"][np.r_[0, self.guess.arrivals[self._stops]]], 0.0, 0.0)
        self._hold_still()
        for number, leg in enumerate(self.query.legs):
            if not leg.dwelling:
                self._add_goal(number, leg)
            elif not stages.continuous:  # a continuous dwell is at rest already, since its acceleration is zero
                problem.bound(self.of["v"][self.guess.arrivals[number]], 0.0, 0.0)
        if stages.design and not self.query.start_velocity.any():
            # Motors that are being designed must hold the start pose too. Fixed ones were checked beforehand.
            self.add(stages.arrival, *self.at_node(0, self.query.system), _HOLDING)
        self._add_durations()
        for rest in self.query.rests if stages.heated and self.query.task.limit_temperature else ():
            self._add_thermal(rest)
        if stages.worn:
            index, parameters = self.at_node(len(self.query.legs), self.query.final_system)
            parameters |= {
                "allowed": self.query.usable_rating * (1 - (iterate.tightening.wear or 0.0)),
                "hours": self.query.task.life_hours or 0.0,
            }
            self.add(stages.gear_wear_limits, index, parameters, {"excess": (-np.inf, 0.0)})
        self._add_path_constraints()

    def _hold_still(self) -> None:
        """Keep a parked base and idle arms at rest.

        An input that is held over an interval can bring its joint to rest only at the grid nodes.
        """
        legs, stages, still = self.guess.legs, self.stages, self.still[self.guess.legs]
        if stages.continuous:  # a stop ends the acceleration already
            still[self.guess.arrivals[self._stops] - 1] = False
        if stages.scheme.degree > 1 and not stages.continuous:
            self.problem.bound(self.of["v"][1:][still], 0.0, 0.0)
        else:
            self.problem.bound(self.of["a"][:-1].reshape(len(legs), stages.size)[still], 0.0, 0.0)

    def _add_intervals(self) -> None:
        """Add each interval's constraints: continuity with the next one, kinematic limits, and no side slip."""
        stages, kernel, d = self.stages, self.stages.interval, self.stages.scheme.degree
        intervals, points = self.all_points(stages.scheme.along(0.0))
        speeds = np.ones(stages.size - self.query.structure.mobile)
        bounds: dict[Any, Any] = {**stages.limit_bounds(kernel), "rates": (-1.0, 1.0)}
        wider, true = self.query.ranges(0), self.query.ranges(1)
        ranges = np.where(self.recovering(intervals)[:, None], np.array(wider)[:, None], np.array(true)[:, None])
        # An arm that is held still on one of its limits would leave the solver no interior.
        ranges = np.where(self.still[self.guess.legs], np.array([-np.inf, np.inf])[:, None, None], ranges)
        for point in range(d):
            bounds["range", point] = tuple(ranges[:, :, stages.bounded])
            bounds["speeds", point] = np.r_[-np.inf, -speeds[1:]] if self.query.structure.mobile else -speeds, speeds
        bounds |= {("slip", point): (0.0, 0.0) for point in range(d) if ("slip", point) in kernel.row}
        if "forward" in kernel.row:
            limit = max(self.query.structure.reverse_limit - self.iterate.tightening.reversing, 0.0)
            bounds["forward"] = -limit - _REVERSE_ROOM, np.inf
        following = {"next": np.c_[self.of["z"], self.of["v"], self.of["rate"]][1:]}
        parameters = self.parameters(intervals, points) | {"usable": self.usable(intervals, points)}
        block = self.block(kernel, self.index[:-1], parameters, bounds, following)
        # Constraints that the start or a stop already decides would leave the solver no interior, or no full rank.
        stops = self.guess.arrivals[self._stops]
        decided: list[tuple[Any, Any]] = [(0, ("range", 0)), (stops - 1, ("slip", d - 1))]
        if stages.continuous:
            beside = np.r_[0, stops - 1, stops[:-1]]
            decided = [(beside, name) for name in (("range", 0), ("range", 1), ("slip", 0))]
        decided += [(self.parked[self.guess.legs], ("slip", point)) for point in range(d)]
        for which, name in decided:
            if name in kernel.row:
                block.lower[which, kernel.row[name]], block.upper[which, kernel.row[name]] = -np.inf, np.inf
        self.problem.include(block)
        self._intervals = block

    def _add_quadrature(self) -> None:
        """Add the running cost, the heat and wear integrals, and the dynamics or input limits at quadrature points."""
        stages, guess = self.stages, self.guess
        if stages.continuous:
            intervals, fractions, weights = simpson_points(guess.arrivals, self.iterate.tightening.samples)
            points = stages.scheme.along(fractions)
        else:
            intervals, points = self.all_points(stages.scheme.collocated())
            weights = np.tile(stages.scheme.weights, len(guess.legs))
        self._shares = self.usable(intervals, points)
        parameters = self.parameters(intervals, points, weights) | {"usable": self._shares}
        bounds = {"dynamics": (0.0, 0.0)} if stages.lifted else stages.limit_bounds(stages.gauss)
        sums = {name: self.of[name][intervals + 1] for name in INTEGRALS}
        self._inputs = self.add(stages.gauss, self.index[intervals], parameters, bounds, sums)
        for name in INTEGRALS:
            self.integrands.append((self._inputs, name))
            self.problem.carry(self.of[name][:-1], self.of[name][1:])
            self.problem.bound(self.of[name][0], 0.0, 0.0)
        if self.iterate.tightening.breakaway:
            add_breakaway(self, self._intervals, intervals, points)

    def _add_thermal(self, rest: Rest) -> None:
        """Add the thermal constraints of one rest: on holding it indefinitely, and, at the last, on the cycle's mean
        load.

        A wait of limited length adds its heat to the running integral.
        """
        stages, query, tightening = self.stages, self.query, self.iterate.tightening
        node, last = np.r_[0, self.guess.arrivals][rest.after_legs], rest is query.rests[-1]
        lowered = np.array([tightening.heat_bounds.get(name, (1.0, 1.0)) for name in stages.heated])
        cycle, held = np.minimum(lowered, query.usable_rating * (1 - tightening.heat)).T
        held[[name in query.system.braked for name in stages.heated]] = np.inf
        # Fixed motors were checked beforehand at the start, where the solver can change nothing.
        indefinite = rest.stay is None and bool(rest.after_legs or stages.design)
        heaviest = max(rest.systems, key=lambda system: system.payload_mass)
        # A wait counts with the heavier payload, and the pause after the last stop with what the robot carries on.
        counted = heaviest if rest.stay else rest.systems[-1]
        for system in rest.systems:
            bounds: dict[str, Any] = {}
            if indefinite and (query.task.hold_stops or (last and system is query.final_system)):
                bounds["held"] = -np.inf, held
            if last and system is counted:
                bounds["cycle"] = -np.inf, cycle
            index, parameters = self.at_node(rest.after_legs, system)
            parameters |= {"stay": rest.stay or 0.0, "allowed": cycle}
            if rest.stay and not last and system is counted:
                targets = {"added": self.of["heat"][node + 1]}
                self.integrands.append((self.add(stages.cooling, index, parameters, bounds, targets), "added"))
            elif bounds:
                self.add(stages.cooling, index, parameters, bounds)

    def _add_goal(self, number: int, leg: Leg) -> None:
        """Add a leg's goal constraints: the tools' poses, prescribed joints, and rest at a stop."""
        kernel, goal, node = self.stages.arrival, leg.goal, self.guess.arrivals[number]
        bounds: dict[Any, Any] = dict(_HOLDING) if goal.stop else {}
        axes: dict[Any, Any] = {}
        for target in leg.targets:
            if target.position is not None:
                side = target.tolerance / math.sqrt(3)
                bounds["position", target.frames] = target.position - side, target.position + side
            if pairs := _perpendicular_pairs(target.alignments):
                own, room = np.zeros((3, 6)), np.full(3, np.inf)
                own[: len(pairs)] = pairs
                room[: len(pairs)] = 0.95 * math.sin(target.angle_tolerance) / math.sqrt(len(pairs))
                axes["axes", target.frames], bounds["alignment", target.frames] = own.ravel(), (-room, room)
        movable, idle = ~self.still[number], self.still[number] & leg.idle  # what is still is at its goal, at rest
        if goal.stop:
            self.problem.bound(self.of["v"][node, movable], 0.0, 0.0)
        fixed, wanted = np.isfinite(leg.fixed), leg.fixed_near(self.guess.z[node])
        own = fixed & movable
        self.problem.bound(self.of["z"][node, own], (wanted - leg.slack)[own], (wanted + leg.slack)[own])
        if self.stages.continuous and goal.stop:  # the intervals beside a stop have no position constraints
            ranged = [
                column
                for column in self.stages.bounded
                if not (fixed[column] or idle[column]) or (fixed[column] and leg.slack[column])
            ]
            self.problem.bound(self.of["z"][node, ranged], self.query.lower[ranged], self.query.upper[ranged])
        heaviest, *others = most_loaded([leg.carrier, self.query.departing_system(number)])
        for holder in others if goal.stop else ():
            self.add(kernel, *self.at_node(number + 1, holder), _HOLDING)
        index, parameters = self.at_node(number + 1, heaviest)
        block = self.block(kernel, index, parameters | axes, bounds)
        equal = block.lower[0] == block.upper[0]
        dependent = self._dependent_rows(
            kernel, block.parameters[0], node, equal, idle | (fixed & ((leg.slack == 0) | ~movable))
        )
        block.lower[0, dependent], block.upper[0, dependent] = -np.inf, np.inf
        self.problem.include(block)

    def _dependent_rows(self, kernel: Kernel, parameters: Array, node: int, equal: Array, fixed: Array) -> list[int]:
        """The indices of the goal's equality constraints that are linearly dependent on earlier ones.

        The height of the tool, for an arm that moves in a plane, is an example. The Jacobian is taken near the guess.
        """
        stages = self.stages
        inputs = np.ones((1, kernel.variables + kernel.parameters + 1 + kernel.rows))
        slopes = np.zeros((1, len(kernel.first.rows)))
        # An irregular offset, since the guess itself may be a singular configuration.
        offset = 0.01 * np.sin(np.arange(1, stages.size + 1) ** 2) * ~fixed
        inputs[0, stages.slices["z"]] = self.guess.z[node] + offset
        inputs[0, kernel.variables : kernel.variables + kernel.parameters] = parameters
        kernel.first.bind(inputs, slopes)()
        jacobian = np.zeros((1 + kernel.rows, kernel.variables))
        jacobian[kernel.first.rows, kernel.first.columns] = slopes[0]
        remaining, dependent = jacobian[1:, stages.slices["z"]] * ~fixed, []
        for row in np.flatnonzero(equal).tolist():
            if (length := np.linalg.norm(remaining[row])) < 1e-7:
                dependent.append(row)
            else:
                remaining = remaining - np.outer(remaining @ remaining[row], remaining[row]) / length**2
        return dependent

    def _add_durations(self) -> None:
        """If the legs' durations are variables, bound them, and fix their sum where the total duration is given."""
        durations = self.of["durations"]
        if durations.size:
            self.problem.carry(durations[:-1], durations[1:])
            bounds = np.zeros((durations.shape[1], 2))  # another task may have more legs
            bounds[: len(self.query.legs)] = [
                (leg.duration or SHORTEST_LEG, leg.duration or MAX_DURATION) for leg in self.query.legs
            ]
            self.problem.bound(durations[0], *bounds.T)
            if self.iterate.duration is not None and np.ptp(bounds, axis=1).any():
                self.problem.add(
                    self.stages.total_duration, self.index[:1], (), self.iterate.duration, self.iterate.duration
                )

    def _add_path_constraints(self) -> None:
        """Add the tipping, path and collision constraints, with their present back-offs."""
        stages, tightening, d = self.stages, self.iterate.tightening, self.stages.scheme.degree
        dense = stages.scheme.along(np.linspace(0, 1, 2 * d + 1 if d > 1 or len(self.guess.legs) < 100 else 2))
        if tightening.tipping is not None:
            intervals, points = self.all_points(dense)
            margin, wider = self.query.task.tipping_margin + tightening.tipping, self.query.tipping_margin(0)
            first = margin if wider == self.query.task.tipping_margin else wider + min(tightening.tipping, wider / 2)
            along = self.parameters(intervals, points) | {
                "margin": np.where(self.recovering(intervals), first, margin)[:, None]
            }
            self.add(stages.tipping, self.index[intervals], along, {"inside": (0.0, np.inf)})
            index, at_end = self.at_node(len(self.query.legs), self.query.final_system)
            self.add(stages.tipping, index, {**at_end, "margin": margin}, {"inside": (0.0, np.inf)})
        for number, constraint in enumerate(self.query.constraints):
            intervals, points = self.all_points(dense, np.flatnonzero(np.isin(self.guess.legs, constraint.legs or ())))
            # The start may lie right on the bound, so the back-off grows from just below zero.
            ramp = np.minimum((intervals + points[:, 0]) / 2, 1.0)[:, None]
            lower = tightening.backoffs.get(number, 0.0) * ramp - 1e-6
            parameters = self.parameters(intervals, points)
            if isinstance(constraint, ToolLimit):
                legs = self.guess.legs[intervals]
                shares = 1 - (self.guess.arrivals[legs] - intervals - points[:, 0]) / self.guess.counts[legs]
                parameters["numbers"] = constraint.numbers_at(shares)
            block = self.block(stages.path(constraint), self.index[intervals], parameters, {"slack": (lower, np.inf)})
            self.problem.include(replace(block, screened=not isinstance(constraint, OnLine | OnPath | KeepsGrasp)))
        self._add_collisions()

    def _add_collisions(self) -> None:
        """Add the collision constraints, and the proximal cost that keeps the solution near their reference path."""
        stages, guess, collisions = self.stages, self.guess, self.iterate.tightening.collisions
        for leg, constraints in enumerate(collisions.by_leg):
            rows = constraints.rows
            if not len(rows):
                continue
            intervals, fractions = guess.locate(guess.times_in(leg, rows[:, 0]))
            at_node = (np.abs(fractions - 0.5) > 0.5 - 1e-6) & (not collisions.local)
            index = self.index[intervals + (at_node & (fractions > 0.5))]
            for kind in sorted(set(at_node.tolist())):
                own = at_node == kind
                shared = self.parameters(intervals[own], stages.scheme.along(fractions[own]))
                parameters = {"step": shared["step"], "point": shared["point"], "pair": rows[own, 2:]}
                self.add(
                    collisions.kernel(stages, kind), index[own], parameters, {"distance": (rows[own, 1:2], np.inf)}
                )
        self._centres = collisions.centres(guess) if collisions.proximal_weight else guess.z
        self._proximal_weights = (
            collisions.proximal_weight * self.iterate.cost / len(self.index) * metric(self.query.structure) ** 2
        )
        if collisions.proximal_weight:
            self.add(stages.proximal, self.index, {"centre": self._centres, "weights": self._proximal_weights}, {})

    def proximal_cost(self, x: Array) -> float:
        """The value of the proximal cost at `x`. It is in the solver's objective, but is no part of the task's cost."""
        return float(((x[self.of["z"]] - self._centres) ** 2 @ self._proximal_weights).sum())

    def fill(self, x: Array) -> None:
        """Write the guess's states, accelerations, inputs and durations into the solver's variables `x`."""
        guess, stages = self.guess, self.stages
        x[self.of["z"]], x[self.of["v"]] = guess.z, guess.v
        if stages.continuous:
            x[self.of["rate"]], x[self.of["a"][:-1]] = guess.rates, guess.rates[1:]
        else:
            x[self.of["a"][:-1]] = guess.a.reshape(len(guess.a), -1)
        if stages.lifted:
            x[self.of["u"][:-1]] = np.clip(guess.u / self.query.input_limits, -1, 1)[:, stages.actuated]
        if stages.formulation.free_legs:
            x[self.of["durations"][:, : len(guess.counts)]] = guess.durations

    def accumulate(self, x: Array) -> None:
        """Integrate heat and wear along the motion in `x`, and write the running totals into `x`."""
        for block, name in self.integrands:
            if (targets := block.targets[:, block.kernel.row[name]]).size:
                np.add.at(x, targets, block.rows(x, name))
        for name in INTEGRALS:
            x[self.of[name]] = x[self.of[name]].cumsum(axis=0)

    def kinematics(self, x: Array) -> Trajectory:
        """The trajectory that the solver's variables `x` describe, with its inputs left at zero."""
        stages, guess, t = self.stages, self.guess, self.guess.t
        if stages.formulation.free_legs:
            durations = np.maximum(x[self.of["durations"][0, : len(guess.counts)]], SHORTEST_LEG / 2)
            t = grid_times(self.query.durations(durations, self.iterate.duration), guess.counts)[0]
        z, v, u = x[self.of["z"]], x[self.of["v"]], np.zeros_like(guess.u)
        if not stages.continuous:
            return Trajectory(t, z, v, x[self.of["a"][:-1]].reshape(guess.a.shape), u, guess.legs)
        rates, stops = x[self.of["rate"]], guess.arrivals[self._stops]
        v[stops], rates[np.r_[0, stops]] = 0.0, 0.0  # exactly, as a controller asks
        return cubic(t, z, v, rates, u, guess.legs)

    def trajectory(self, x: Array, query: Query) -> Trajectory:
        """The trajectory that `x` describes, with its inputs. In co-design, `query` has the designed motors."""
        stages, motion = self.stages, self.kinematics(x)
        if stages.continuous:
            return with_inputs(query, motion)
        shares = np.zeros_like(motion.u)
        if stages.lifted:
            shares[:, stages.actuated] = x[self.of["u"][:-1]]
        else:
            shares[:, stages.actuated] = self._inputs.rows(x, "inputs") * self._shares[:, stages.actuated]
        motion = replace(motion, u=shares * query.input_limits)
        return query.with_exact_losses(motion) if self.iterate.phase is Phase.FINAL else motion


def _perpendicular_pairs(alignments: list[tuple[Array, Array]]) -> list[Array]:
    """Pairs of a tool axis and a world direction, as 6-vectors, that are perpendicular when the alignments hold.

    There are three pairs for a full orientation, and two for a single axis.
    """
    if len(alignments) == 3:
        return [np.r_[alignments[i][0], alignments[i - 1][1]] for i in range(3)]
    return [np.r_[axis, across] for axis, direction in alignments for across in np.linalg.svd(direction[None])[2][1:]]
