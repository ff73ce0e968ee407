"""Applies kernels to the stages of one query's time grid: their points, parameters and bounds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import Array, Indices
from ...nlp.kernel import Kernel
from ...nlp.staged_program import Block, StagedProgram
from ...robot.robot_system import RobotSystem
from ..goals import members
from ..initial_guess.configuration_space import joint_mobility
from ..legs import STILL, Leg
from ..query import Query
from ..trajectory import Trajectory
from .iterate import Iterate
from .stage_kernels import StageKernels

Parameters = dict[Any, ArrayLike]
"""Values of a kernel's parameters, by name."""
Bounds = Mapping[Any, tuple[ArrayLike, ArrayLike]]
"""Lower and upper bounds of a kernel's constraint rows, by name. Rows that are left out are unbounded."""
INTEGRALS = ("heat", "wear")
"""The states that are running integrals."""


class HorizonBlocks:
    """Builds the blocks of one query's constraints, and adds them to `problem`.

    `index` holds the indices of the variables, a row for each grid node, and `of` its columns by variable name.
    `integrands` lists each block's rows that add to a running integral. `still` says for each leg and coordinate
    whether
    that is held at rest, as one of a `parked` base or of an idle arm.
    """

    def __init__(self, stages: StageKernels, iterate: Iterate, problem: StagedProgram, index: Indices) -> None:
        self.stages, self.iterate, self.problem, self.index = stages, iterate, problem, index
        self.query, self.guess = iterate.query, iterate.guess
        self.of = {name: index[:, where] for name, where in stages.slices.items()}
        self.parked = _parked_legs(self.query, self.guess)
        self.still = _still_arms(self.query, self.guess)
        self.still[:, :3] |= self.parked[:, None]
        self._moving = ~(self.parked | [leg.dwelling for leg in self.query.legs])[:, None]
        self._speed_limits = np.array([self._leg_speed_limits(leg) for leg in range(2)])
        self.integrands: list[tuple[Block, str]] = []

    def _leg_speed_limits(self, leg: int) -> Array:
        """Each actuator's speed limit on a leg. Those of motors under design are constraints of their own."""
        if not self.stages.design:
            return self.query.leg_speed_limits(leg)
        return self.query.speed_factors(leg) * [joint.velocity for joint in self.query.structure.actuators]

    def recovering(self, intervals: Indices) -> NDArray[np.bool_]:
        """Whether each interval has the first leg's wider limits. Its last has not, so that it ends within the true."""
        return np.asarray(intervals < self.guess.counts[0] - 1)

    def block(
        self, kernel: Kernel, index: Indices, parameters: Parameters, bounds: Bounds, targets: Parameters | None = None
    ) -> Block:
        """A block that applies a kernel to each stage in `index`. `targets` are the states that its rows add to."""
        count, row = len(index), kernel.row
        return Block(
            kernel,
            index,
            kernel.parameter.table(count, parameters, 0.0),
            row.table(count, {name: pair[0] for name, pair in bounds.items()}, -np.inf),
            row.table(count, {name: pair[1] for name, pair in bounds.items()}, np.inf),
            row.table(count, targets or {}, -1),
        )

    def add(self, *arguments: Any) -> Block:
        """Build a block from the arguments of `block`, add it to the problem, and return it."""
        block = self.block(*arguments)
        self.problem.include(block)
        return block

    def parameters(
        self, intervals: Indices, points: Array, weights: ArrayLike = 0.0, carrier: RobotSystem | None = None
    ) -> Parameters:
        """The values of the kernels' shared parameters, for each given interval and point (a row of `Scheme` weights).

        `weights` are quadrature weights. `carrier` gives the payload and tool force in place of each leg's own.
        """
        guess, stages, free = self.guess, self.stages, self.stages.formulation.free_legs
        legs, counts = guess.legs[intervals], guess.counts
        step, time = np.zeros((2, len(legs), 1 + max(free, len(counts))))
        step[np.arange(len(legs)), 1 + legs] = 1 / counts[legs]
        time[:, 1:] = np.arange(time.shape[1] - 1) < legs[:, None]
        time += step * (intervals - (guess.arrivals - counts)[legs] + points[:, 0])[:, None]
        if not free:
            step, time = ((rows[:, 1:] @ guess.durations)[:, None] for rows in (step, time))
        tool_loads = np.array([(carrier or leg.system).tool_load for leg in self.query.legs])
        speed_limits = self._speed_limits[np.where(self.recovering(intervals), 0, 1)]
        return {
            "step": step,
            "time": time,
            "point": points,
            "weight": np.reshape(weights, (-1, 1)),
            "tool_load": tool_loads[legs, : stages.shared["tool_load"].numel()],
            "gravity": self.query.system.gravity if stages.formulation.sloped else (),
            "limits": stages.actuator_limits,
            "usable": self.query.usable,
            "pace": 1 / joint_mobility(self.query.system) if stages.continuous else (),
            "span": guess.t[-1] if stages.continuous else (),
            "speed_limits": speed_limits[:, : stages.size],
            "wheel_speed_limits": speed_limits[:, stages.size :],
            "moving": self._moving[legs, : stages.shared["moving"].numel()],
            "transfer": float(self.query.load_transfer),
            "blur": self.iterate.phase.value,
            "factors": stages.design.factors.ravel() if stages.design else (),
            **stages.motor_values,
        }

    def all_points(self, points: Array, intervals: Indices | None = None) -> tuple[Indices, Array]:
        """Every combination of these intervals (by default all) and points, as two arrays of equal length."""
        intervals = np.arange(len(self.guess.legs)) if intervals is None else intervals
        return np.repeat(intervals, len(points)), np.tile(points, (len(intervals), 1))

    def usable(self, intervals: Indices, points: Array) -> Array:
        """The fraction of each input's limit that may be used at these points, after margins and back-offs.

        A continuous motion gets no back-off at time zero, where the solver cannot change its inputs.
        """
        changeable = (intervals + points[:, 0] > 0) | (not self.stages.continuous)
        return self.query.usable * (
            1 - np.outer(changeable, self.iterate.tightening.inputs * np.ones(len(self.stages.actuator_limits)))
        )

    def at_node(self, after_legs: int, carrier: RobotSystem) -> tuple[Indices, Parameters]:
        """The variable indices and the parameters that apply a kernel at the grid node after this many legs.

        The kernel's time is the end of the last of those legs, or of the first leg if there are none.
        """
        nodes = np.r_[0, self.guess.arrivals]
        parameters = self.parameters(nodes[[max(after_legs, 1)]] - 1, self.stages.scheme.along(1.0), carrier=carrier)
        return self.index[nodes[[after_legs]]], {**parameters, "point": 0.0}


def _parked_legs(query: Query, guess: Trajectory) -> Array:
    """For each leg, whether a mobile base is to stand still throughout, so that its wheels need no grip to roll.

    That is so between two stops, if the guess does not move it, and if either both prescribe the same place for a base
    on wheels, or the arm alone is to follow the tool's path: see `_is_for_the_arm`.
    """
    parked, at_rest = np.zeros(len(query.legs), bool), not query.start_velocity[:3].any()
    place, room = query.start[:3] + np.where(at_rest, 0.0, np.nan), np.zeros(3)
    for number, leg in enumerate(query.legs if query.structure.mobile else ()):
        nodes = slice(guess.arrivals[number] - guess.counts[number], guess.arrivals[number] + 1)
        is_given = bool(np.all(np.abs(leg.fixed[:3] - place) + room <= leg.slack[:3] + STILL))
        stays = (is_given and bool(query.system.wheel_names)) or (at_rest and _is_for_the_arm(query, leg))
        is_still = np.ptp(guess.z[nodes, :3], axis=0).max() < STILL
        parked[number], at_rest = stays and is_still and leg.goal.stop and not leg.dwelling, leg.goal.stop
        if not (parked[number] or leg.dwelling):
            place, room = leg.fixed[:3] + (0.0 if leg.goal.stop else np.nan), leg.slack[:3]
    return parked


def _still_arms(query: Query, guess: Trajectory) -> NDArray[np.bool_]:
    """For each leg and coordinate, whether it belongs to an idle arm that begins at rest and need not give way."""
    still, at_rest = np.zeros((len(query.legs), len(query.start)), bool), query.start_velocity == 0
    for number, leg in enumerate(query.legs):
        nodes = slice(guess.arrivals[number] - guess.counts[number], guess.arrivals[number] + 1)
        still[number] = leg.idle & at_rest & (np.abs(guess.v[nodes]).max(axis=0) < STILL) & (not leg.dwelling)
        at_rest = still[number] | leg.goal.stop
    return still


def _is_for_the_arm(query: Query, leg: Leg) -> bool:
    """Whether a leg that leaves the base free is an approach, a retreat or a tool path; or a differential drive's line.

    A base at rest is more exact. A differential one that barely moves also makes its no-slip equations singular.
    """
    is_own_line = (
        any(goal.straight for goal in members(query.task.goals[leg.number])) and query.system.drive != "differential"
    )
    return leg.guided and not is_own_line and bool(np.isnan(leg.fixed[:3]).all())


def simpson_points(arrivals: Indices, samples: int) -> tuple[Indices, Array, Array]:
    """The interval, the fraction of it, and the weight of each point of the composite Simpson's rule on each leg.

    Each interval is cut into `samples` steps, an even number. Weights are in units of the interval's length.
    """
    points = []
    for first, last in zip(np.r_[0, arrivals], arrivals, strict=False):
        steps = np.arange((last - first) * samples + 1)
        intervals, weights = np.minimum(steps // samples, last - first - 1), 2.0 + 2 * (steps % 2)
        weights[[0, -1]] = 1.0
        points.append((first + intervals, steps / samples - intervals, weights / (3 * samples)))
    intervals, fractions, weights = map(np.concatenate, zip(*points, strict=True))
    return intervals, fractions, weights
