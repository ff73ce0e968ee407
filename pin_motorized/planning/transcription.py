"""Tasks on a grid, as one problem in stages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Array
from ..nlp.kernel import Kernel
from ..nlp.problem import Block, Problem
from ..nlp.programs import Indices
from ..robot.robot import Robot
from .guards import Guards
from .job import Job, Leg
from .roadmap import metric
from .stages import Stages
from .trajectory import Trajectory, grid_times

SHORTEST_LEG = 0.01
_LONGEST_LEG = 3600.0


@dataclass
class Segment:
    """One task, with a guess that sets its grid. A `duration` of None is free. `blur` softens friction.

    `cost` is about what the task costs.
    """

    job: Job
    guess: Trajectory
    duration: float | None
    guards: Guards
    blur: float = 1.0
    cost: float = 1.0


class Transcription:
    """Tasks follow one another as stages, sharing only the design variables, so work grows with their number."""

    def __init__(self, stages: Stages, segments: Sequence[Segment], design: Array | None = None) -> None:
        self.stages = stages
        shared = stages.slices["design"].stop - stages.slices["design"].start
        controls, states = [], []
        for segment in segments:
            count = len(segment.guess.legs)
            # A task's first state follows from no earlier stage, so it counts among the controls.
            controls += [stages.width - shared] + [stages.controls] * (count - 1) + [0]
            states += [shared] + [stages.width - stages.controls] * count
        self.problem = Problem(np.array(controls), np.array(states), scale=len(controls) / len(segments))
        ends = self.problem.offsets[1:]
        self.index = ends[:, None] + np.arange(-stages.width, 0)
        self.start = np.zeros(ends[-1])
        self.parts: list[Part] = []
        first = 0
        for segment in segments:
            index = self.index[first : first + len(segment.guess.t)]
            index[-1, : stages.controls] = -1
            self.parts.append(Part(stages, segment, self.problem, index))
            self.parts[-1].fill(self.start)
            first += len(index)
        self.design_index = self.index[:, stages.slices["design"]]
        self.problem.carry(self.design_index[:-1], self.design_index[1:])
        if design is not None:
            self.start[self.design_index] = design
        for part in self.parts:
            part.accumulate_heat(self.start)


class Part:
    """The stages of one task."""

    def __init__(self, stages: Stages, segment: Segment, problem: Problem, index: Indices) -> None:
        self.stages, self.segment, self.problem, self.index = stages, segment, problem, index
        self.job, self.guess = segment.job, segment.guess
        self.of = {name: index[:, where] for name, where in stages.slices.items()}
        self._stops = np.array([leg.goal.stop for leg in self.job.legs])
        self._steps()
        self._gauss_points()
        problem.bound(np.r_[self.of["z"][0], self.of["v"][0]], *[np.r_[self.job.start, self.job.start_velocity]] * 2)
        for number, leg in enumerate(self.job.legs):
            self._arrival(number, leg)
        if stages.design and not self.job.start_velocity.any():
            self._departure()
        self._durations()
        if self.of["heat"].size:
            last = self.at_goal(len(self.job.legs) - 1, self.job.final_robot)
            problem.add(stages.cooling, *last, upper=1 - segment.guards.heat)
        self._guards()

    def parameters(
        self, intervals: Indices, points: Array, weights: ArrayLike = 0.0, carrier: Robot | None = None
    ) -> Array:
        """The parameters that all kernels begin with, at these points of these intervals."""
        guess, free = self.guess, self.stages.formulation.free_legs
        legs, counts = guess.legs[intervals], guess.counts
        step, time = np.zeros((2, len(legs), 1 + max(free, len(counts))))
        step[np.arange(len(legs)), 1 + legs] = 1 / counts[legs]
        time[:, 1:] = np.arange(time.shape[1] - 1) < legs[:, None]
        time += step * (intervals - (guess.arrivals - counts)[legs] + points[:, 0])[:, None]
        if not free:
            step, time = (rows[:, 1:] @ guess.durations for rows in (step, time))
        payloads = np.array(
            [(r.payload.mass, r.payload.inertia) for r in (carrier or leg.robot for leg in self.job.legs)]
        )
        shared = np.r_[self.stages.robot._input_limits, 1 - self.job.task.torque_margin, self.segment.blur]
        return np.column_stack(
            [step, time, points, np.broadcast_to(weights, len(legs)), payloads[legs], np.tile(shared, (len(legs), 1))]
        )

    def _each(self, points: Array, intervals: Indices | None = None) -> tuple[Indices, Array]:
        """All the points in each of the intervals."""
        intervals = np.arange(len(self.guess.legs)) if intervals is None else intervals
        return np.repeat(intervals, len(points)), np.tile(points, (len(intervals), 1))

    def _steps(self) -> None:
        stages, structure, d = self.stages, self.job.structure, self.stages.scheme.degree
        intervals, points = self._each(stages.scheme.along(0.0))
        free = np.full(2 * stages.size, np.inf)
        speeds = np.ones(stages.size - structure.mobile)
        reverse = np.r_[-np.inf, -speeds[1:]] if structure.mobile else -speeds
        slips = np.zeros(d * (self.job.robot.drive == "differential"))
        limits = stages.limit_bounds() if stages.lifted else ((), ())
        lower = np.r_[-free, np.tile(structure.lower[stages.bounded], d), np.tile(reverse, d), slips, limits[0]]
        upper = np.r_[free, np.tile(structure.upper[stages.bounded], d), np.tile(speeds, d), slips, limits[1]]
        lower, upper = (np.tile(side, (len(intervals), 1)) for side in (lower, upper))
        # Rows that the start or a stop already decides would leave the solver no interior, or no full rank.
        decided: list[tuple[Any, Any]] = [(0, slice(len(free), len(free) + len(stages.bounded)))]
        if len(slips):
            decided.append((self.guess.arrivals[self._stops] - 1, lower.shape[1] - len(limits[0]) - 1))
        for where in decided:
            lower[where], upper[where] = -np.inf, np.inf
        targets = np.full(lower.shape, -1)
        targets[:, : len(free)] = np.c_[self.of["z"][1:], self.of["v"][1:]]
        parameters = np.c_[
            self.parameters(intervals, points), np.tile(self.job.robot._speed_limits, (len(intervals), 1))
        ]
        self.problem.add(stages.interval, self.index[:-1], parameters, lower, upper, targets)

    def _gauss_points(self) -> None:
        stages, heat = self.stages, self.of["heat"]
        intervals, points = self._each(stages.scheme.collocated())
        parameters = self.parameters(intervals, points, np.tile(stages.scheme.weights, len(self.guess.legs)))
        if not stages.lifted:
            self.problem.add(stages.gauss, self.index[intervals], parameters, *stages.limit_bounds())
            return
        upper = np.r_[np.zeros(len(stages.actuated)), np.full(heat.shape[1], np.inf)]
        targets = np.c_[np.full((len(intervals), len(stages.actuated)), -1), heat[intervals + 1]]
        self._heating = Block(stages.gauss, self.index[intervals], parameters, -upper, upper, targets)
        self.problem.add(stages.gauss, self.index[intervals], parameters, -upper, upper, targets)
        self.problem.carry(heat[:-1], heat[1:])
        self.problem.bound(heat[0], 0.0, 0.0)

    def at_goal(self, number: int, carrier: Robot | None = None) -> tuple[Indices, Array]:
        """Index and parameters for a kernel of the state at a goal. Its time is that of the arrival."""
        node = self.guess.arrivals[number : number + 1]
        parameters = self.parameters(node - 1, self.stages.scheme.along(1.0), carrier=carrier)
        first = 2 + 2 * self.stages.formulation.free_legs
        parameters[:, first : first + 1 + 3 * self.stages.scheme.degree] = 0.0
        return self.index[node], parameters

    def _departure(self) -> None:
        """Motors that are being designed must hold the start pose too. Fixed ones were checked beforehand."""
        arrival = self.stages.arrival
        room = np.r_[np.full(6, np.inf), np.ones(arrival.rows - 6)]
        parameters = np.c_[self.at_goal(0)[1], np.zeros((1, 18))]
        self.problem.add(arrival, self.index[:1], parameters, -room, room)

    def _arrival(self, number: int, leg: Leg) -> None:
        stages, goal, node = self.stages, leg.goal, self.guess.arrivals[number]
        centre, room = np.zeros(stages.arrival.rows), np.full(stages.arrival.rows, np.inf)
        axes = np.zeros((3, 6))
        if (position := goal._position()) is not None:
            centre[:3], room[:3] = position, goal.tolerance / math.sqrt(3)
        if pairs := _right_angles(goal._alignments()):
            axes[: len(pairs)] = pairs
            room[3 : 3 + len(pairs)] = 0.95 * math.sin(goal.angle_tolerance) / math.sqrt(len(pairs))
        if goal.stop:
            room[6:] = 1.0
            self.problem.bound(self.of["v"][node], 0.0, 0.0)
        fixed = np.isfinite(leg.fixed)
        self.problem.bound(self.of["z"][node, fixed], (leg.fixed - leg.slack)[fixed], (leg.fixed + leg.slack)[fixed])
        heaviest = max(leg.robot, self.job.holder(number), key=lambda robot: robot.payload.mass)
        index, parameters = self.at_goal(number, heaviest)
        parameters = np.c_[parameters, axes.reshape(1, -1)]
        room[self._dependent_rows(stages.arrival, parameters[0], node, room == 0, fixed & (leg.slack == 0))] = np.inf
        self.problem.add(stages.arrival, index, parameters, centre - room, centre + room)

    def _dependent_rows(self, kernel: Kernel, parameters: Array, node: int, equal: Array, fixed: Array) -> list[int]:
        """Goal equations that follow from the others, such as the height for an arm that moves in a plane."""
        stages = self.stages
        inputs, slopes = (
            np.ones((1, kernel.variables + kernel.parameters + 1 + kernel.rows)),
            np.zeros((1, len(kernel.first.rows))),
        )
        inputs[0, stages.slices["z"]] = self.guess.z[node] + 0.01 * np.sin(np.arange(1, stages.size + 1) ** 2) * ~fixed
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

    def _durations(self) -> None:
        durations = self.of["durations"]
        if durations.size:
            self.problem.carry(durations[:-1], durations[1:])
            used = np.arange(durations.shape[1]) < len(self.job.legs)  # another task may have more legs
            self.problem.bound(durations[0], SHORTEST_LEG * used, _LONGEST_LEG * used)
            if self.segment.duration is not None:
                self.problem.add(self.stages.total, self.index[:1], (), self.segment.duration, self.segment.duration)

    def _guards(self) -> None:
        stages, guards, d = self.stages, self.segment.guards, self.stages.scheme.degree
        dense = stages.scheme.along(np.linspace(0, 1, 2 * d + 1 if d > 1 or len(self.guess.legs) < 100 else 2))
        self.pull = guards.anchor * self.segment.cost / len(self.index) * metric(self.job.structure) ** 2
        if guards.anchor:
            self.problem.add(stages.anchor, self.index, np.c_[self.guess.z, np.tile(self.pull, (len(self.index), 1))])
        if guards.tipping is not None:
            margin = self.job.task.tipping_margin + guards.tipping
            intervals, points = self._each(dense)
            self.problem.add(
                stages.tipping,
                self.index[intervals],
                np.c_[self.parameters(intervals, points), np.full(len(points), margin)],
                0.0,
            )
            index, parameters = self.at_goal(len(self.job.legs) - 1, self.job.final_robot)
            self.problem.add(stages.tipping, index, np.c_[parameters, margin], 0.0)
        for constraint, backoff in zip(self.job.task.constraints, guards.backoffs, strict=True):
            applies = np.array([constraint._holds_on(leg) for leg in range(len(self.job.legs))])
            intervals, points = self._each(dense, np.flatnonzero(applies[self.guess.legs]))
            kernel, lower = stages.path(constraint), np.full((len(intervals), stages.path(constraint).rows), backoff)
            # The start may lie right on the bound, so the back-off grows from just below zero.
            lower = lower * np.minimum((intervals + points[:, 0]) / 2, 1.0)[:, None] - 1e-6
            self.problem.add(kernel, self.index[intervals], self.parameters(intervals, points), lower)
        if len(rows := guards.distance_rows(self.guess)):
            intervals, fractions = self.guess.locate(rows[:, 0] * self.guess.t[-1])
            parameters = np.c_[self.parameters(intervals, stages.scheme.along(fractions)), rows[:, 2:]]
            at_node = np.abs(fractions - 0.5) > 0.5 - 1e-6
            index = self.index[intervals + (at_node & (fractions > 0.5))]
            for kind in set(at_node.tolist()):
                own = at_node == kind
                self.problem.add(stages.distance(kind), index[own], parameters[own], rows[own, 1:2])

    def anchor_cost(self, x: Array) -> float:
        return float(((x[self.of["z"]] - self.guess.z) ** 2 @ self.pull).sum())

    def fill(self, x: Array) -> None:
        """Write the guess into the variables."""
        guess, stages = self.guess, self.stages
        x[self.of["z"]], x[self.of["v"]], x[self.of["a"][:-1]] = guess.z, guess.v, guess.a.reshape(len(guess.a), -1)
        if stages.lifted:
            x[self.of["u"][:-1]] = np.clip(guess.u / self.job.robot._input_limits, -1, 1)[:, stages.actuated]
        if stages.formulation.free_legs:
            x[self.of["durations"][:, : len(guess.counts)]] = guess.durations

    def accumulate_heat(self, x: Array) -> None:
        if count := self.of["heat"].shape[1]:
            added = self._heating.evaluate(x)[:, -count:].reshape(len(self.guess.legs), -1, count)
            x[self.of["heat"][1:]] = added.sum(axis=1).cumsum(axis=0)

    def trajectory(self, x: Array, peaks: Array) -> Trajectory:
        """The solution. `peaks` are the input limits of the robot that it is for."""
        stages, guess = self.stages, self.guess
        t = guess.t
        if stages.formulation.free_legs:
            durations = np.maximum(x[self.of["durations"][0, : len(guess.counts)]], SHORTEST_LEG / 2)
            if self.segment.duration is not None:
                durations *= self.segment.duration / durations.sum()
            t = grid_times(durations, guess.counts)[0]
        u = np.zeros_like(guess.u)
        if stages.lifted:
            u[:, stages.actuated] = x[self.of["u"][:-1]]
        else:
            intervals, points = self._each(stages.scheme.collocated())
            block = Block(stages.gauss, self.index[intervals], self.parameters(intervals, points), u, u, intervals)
            u[:, stages.actuated] = block.evaluate(x)[:, 1 : 1 + len(stages.actuated)] * (
                1 - self.job.task.torque_margin
            )
        return Trajectory(
            t, x[self.of["z"]], x[self.of["v"]], x[self.of["a"][:-1]].reshape(guess.a.shape), u * peaks, guess.legs
        )


def _right_angles(alignments: list[tuple[Array, Array]]) -> list[Array]:
    """Pairs of a tool axis and a world direction that are at right angles once the tool is aligned."""
    if len(alignments) == 3:
        return [np.r_[alignments[i][0], alignments[i - 1][1]] for i in range(3)]
    return [np.r_[axis, across] for axis, direction in alignments for across in np.linalg.svd(direction[None])[2][1:]]
