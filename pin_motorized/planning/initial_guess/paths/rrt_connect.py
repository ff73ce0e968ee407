"""Collision-free paths by RRT-Connect, after Kuffner and LaValle, and path shortcutting.

Beside the usual extensions towards a random sample, which make it probabilistically complete, a tree makes extensions
that get out of narrow passages: of the tool along a line, of a few joints alone, and of the base alone.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
import pinocchio as pin

from ....errors import Array
from ....robot.proximity.validity_checker import ValidityChecker
from ....robot.robot_system import RobotSystem
from ...time_limit import Clock
from ..configuration_space import StateSpace
from ..pose_constraints import PoseConstraints

_COARSE_STEP, _FINE_STEP = 0.05, 0.012
"""Metres of travel between two collision tests: while a tree grows, and on a path that is returned."""
_REACH = 1.0
"""The longest extension of a tree, in metres of travel as the joints' lever arms estimate it."""
_BACK_OFF = 0.75
"""Fraction of a blocked extension's free part that is kept. A node at the contact would be blocked in half of all
directions.
"""
_BLOCKED_PENALTY = 0.1
"""Added to a node's distance factor for each blocked extension, so that wedged nodes are chosen less often."""
_TOOL_STEP = 0.15
"""The longest extension of the tool along a line, in metres. A longer one would leave the line."""
_TWIST_WEIGHTS, _DAMPING = np.array([[1, 1, 1, 0.3, 0.3, 0.3]]).T, 1e-3 * np.eye(6)
"""For such an extension: the metres that a radian of the tool's rotation counts as, and the least squares' damping."""
_MOSTLY_TRANSLATION = np.array([1, 1, 1, 0.1, 0.1, 0.1])
_SHARES = {"tool": 0.3, "joints": 0.2, "base": 0.15}
"""The probability of each special kind of extension. The rest go towards the random sample."""
_SHARES_WITH_GRASP = {"tool": 0.15, "joints": 0.1, "base": 0.65}
"""The same where two hands hold one object, so that their arms have little freedom, and the base has to find the way.
"""
_LARGER_TREE_SHARE = 0.2
"""The probability that the larger tree is extended, and not the smaller."""
_PROJECTION_STEP = 0.15
"""Metres of travel between the waypoints of a move that is bent to keep a tool upright, or a shared grasp."""
_SHORTCUTS, _SHORTCUTS_IN_VAIN = 60, 10
"""The most random shortcuts that are tried, and the most that fail in a row. The optimiser does the rest, so these need
only remove the detours.
"""
_WORTH_CUTTING = 0.01
"""Fraction of a path's length that a shortcut must save."""


class _Tree:
    """One tree of the RRT, which may have several roots. A root is its own parent.

    Attributes:
        penalties: for each node, a factor on its distance in the nearest-neighbour search.
        validated: the nodes whose edge from their parent has passed the fine collision test.
    """

    def __init__(self, weights: Array) -> None:
        self._weights, self.size = weights, 0
        self.nodes, self._scaled = np.zeros((2, 0, len(weights)))
        self.penalties, self._squares = np.zeros((2, 0))
        self.parents, self.validated = list[int](), set[int]()

    def add(self, node: Array, parent: int) -> int:
        """Add a node under this parent, and return its index."""
        if self.size == len(self.nodes):
            self.nodes, self._scaled, self.penalties, self._squares = (
                np.resize(values, (2 * self.size + 64, *values.shape[1:]))
                for values in (self.nodes, self._scaled, self.penalties, self._squares)
            )
        self.nodes[self.size], self._scaled[self.size] = node, (scaled := node * self._weights)
        self.penalties[self.size], self._squares[self.size] = 1.0, scaled @ scaled
        self.parents.append(parent)
        self.size += 1
        return self.size - 1

    def nearest(self, point: Array) -> int:
        """The index of the node nearest to a point, by weighted distance times the node's penalty."""
        size, scaled = self.size, point * self._weights
        squares = self._squares[:size] - self._scaled[:size] @ (2 * scaled) + (scaled @ scaled + 1e-6)
        return int((np.abs(squares) * np.square(self.penalties[:size])).argmin())

    def branch(self, node: int) -> list[int]:
        """The indices of the nodes from this one back to its root."""
        nodes = [node]
        while self.parents[nodes[-1]] != nodes[-1]:
            nodes.append(self.parents[nodes[-1]])
        return nodes

    def cut(self, node: int) -> None:
        """Exclude a node and all its descendants from further extensions."""
        lost = {node}
        for index in range(node + 1, self.size):
            if self.parents[index] in lost:
                lost.add(index)
        self.penalties[list(lost)] = np.inf


class RrtTrees:
    """The start tree and the goal tree. They are kept between rounds, since each only relaxes the clearances."""

    def __init__(self) -> None:
        self._trees: list[_Tree] = []

    def rooted(self, ends: Array, weights: Array) -> list[_Tree]:
        """The two trees, with `ends[0]` as a root of the start tree and the other ends as roots of the goal tree."""
        self._trees = self._trees or [_Tree(weights), _Tree(weights)]
        for number, end in enumerate(ends):
            tree = self._trees[number > 0]
            if not (tree.nodes[: tree.size] == end).all(axis=1).any():
                tree.add(end, tree.size)
        return self._trees


class RrtConnect:
    """A bidirectional RRT planner with shortcutting. Paths are waypoints of a `StateSpace`, sampled within `bounds`.

    With `limits`, paths keep those constraints too.
    """

    def __init__(
        self,
        system: RobotSystem,
        space: ValidityChecker,
        bounds: tuple[Array, Array],
        generator: np.random.Generator,
        clock: Clock,
        limits: PoseConstraints | None = None,
    ) -> None:
        self._system, self._space, self._bounds, self._generator, self._clock = system, space, bounds, generator, clock
        self._state_space, self._data, self._base = (
            StateSpace(system),
            system.model.createData(),
            system.structure.base_body,
        )
        self._weights, self._limits, self._sides = space.levers, limits, bounds[1] - bounds[0]
        movable = (system.structure.arms & (bounds[0] < bounds[1])).any(axis=1)
        self._tools = np.flatnonzero(movable if movable.any() else ~movable).tolist()

    def steer(self, start: Array, end: Array) -> Array:
        """The direct path between two waypoints, bent where it would tilt a tool too far or part two hands."""
        path = self._state_space.steer(start, end)
        if not (self._limits and self._limits.projects):
            return path
        inner = np.concatenate([self._space.steps(*edge, _PROJECTION_STEP) for edge in itertools.pairwise(path)])[:-1]
        projected = [self._limits.projected(point) for point in inner]
        return path if all(map(np.array_equal, inner, projected)) else np.array([start, *projected, end])

    def projected(self, waypoint: Array) -> Array:
        """The waypoint with its arms moved as little as keeps the tools upright, and two hands on their object."""
        return self._limits.projected(waypoint) if self._limits else waypoint

    def _within_limits(self, poses: Array, backwards: bool = False) -> int:
        """How many of these configurations, from the first on, keep the constraints beside collisions."""
        return self._limits.first_violation(poses, backwards) if self._limits else len(poses)

    def _steps(self, start: Array, end: Array, step: float) -> Array:
        """Configurations along an edge, without its start, at most `step` metres of travel
        apart.
        """
        return self._state_space.poses(self._space.steps(start, end, step))

    def _is_edge_free(self, start: Array, end: Array) -> bool:
        """Whether the edge between two waypoints is collision-free at the fine resolution."""
        return self._space.is_free(self._steps(start, end, _FINE_STEP), padded=False)

    def is_free(self, path: Array, finely: bool = True) -> bool:
        """Whether a path is collision-free at the coarse resolution, and with `finely` at the fine one too."""
        edges = list(itertools.pairwise(path))
        coarse = np.concatenate([self._steps(*edge, _COARSE_STEP) for edge in edges])
        if not self._space.is_free(coarse) or self._within_limits(coarse) < len(coarse):
            return False
        return not finely or all(itertools.starmap(self._is_edge_free, edges))

    def connect(self, trees: list[_Tree], steps: int) -> Array | None:
        """Grow the trees until they meet, and return the path from the start to a goal.

        It returns None after `steps` iterations, or when the time is up.
        """
        for _ in range(steps):
            if self._clock.left <= 0:
                break
            side = int((trees[0].size > trees[1].size) != (self._generator.random() < _LARGER_TREE_SHARE))
            tree, other = trees[side], trees[1 - side]
            point = self._bounds[0] + self._sides * self._generator.random(len(self._sides))
            near = tree.nearest(point)
            new, _ = self._extend(tree, near, self._extension_target(tree.nodes[near], point), bool(side))
            if new == near:
                continue
            met, reached = self._extend(other, other.nearest(tree.nodes[new]), tree.nodes[new], not side)
            tips = (met, new) if side else (new, met)
            if reached and all(map(self._validate_branch, trees, tips)):
                halves = [tree.nodes[tree.branch(tip)] for tree, tip in zip(trees, tips, strict=True)]
                return np.r_[halves[0][::-1], halves[1][1:]]
        return None

    def _validate_branch(self, tree: _Tree, tip: int) -> bool:
        """Whether the branch from the root to `tip` passes the fine collision test. The tree is cut where it fails."""
        for node in reversed(tree.branch(tip)[:-1]):
            if node not in tree.validated and not self._is_edge_free(tree.nodes[tree.parents[node]], tree.nodes[node]):
                tree.cut(node)
                return False
            tree.validated.add(node)
        return True

    def _extend(self, tree: _Tree, node: int, target: Array, from_goal: bool) -> tuple[int, bool]:
        """Extend a tree from a node towards a target until blocked. Returns the last node, and whether it got there.

        The robot follows the edges of the tree that grows `from_goal` towards their parents.
        """
        if from_goal and self._state_space.one_way:
            path = self.steer(target, tree.nodes[node])[::-1]
        else:
            path = self.steer(tree.nodes[node], target)
        for end in path[1:]:
            steps = self._space.steps(tree.nodes[node], end, _COARSE_STEP)
            poses = self._state_space.poses(steps)
            if (free := self._within_limits(poses[: self._space.first_blocked(poses)], from_goal)) < len(steps):
                tree.penalties[node] += _BLOCKED_PENALTY
                kept = math.ceil(_BACK_OFF * free)
                return tree.add(steps[kept - 1], node) if kept else node, False
            node = tree.add(end, node)
        return node, True

    def _extension_target(self, node: Array, point: Array) -> Array:
        """The target of one extension from `node`, of a random kind, for the random sample `point`."""
        generator, base, kind, move = self._generator, self._base, self._generator.random(), point - node
        shares = _SHARES_WITH_GRASP if base and self._limits and self._limits.grasps else _SHARES
        if (kind := kind - shares["tool"]) < 0:
            move = self._tool_move(node)
        elif (kind := kind - shares["joints"]) < 0:
            move *= (generator.random(len(move)) < 0.4) & (np.arange(len(move)) >= base)
        elif base and kind < shares["base"]:
            move[base:] = 0.0
        if (
            self._state_space.nonholonomic and generator.random() < 0.5
        ):  # only drive or only turn, as there may be little room
            ahead = self._state_space.ahead(node)
            move[:3] = (*(ahead * (ahead @ move[:2])), 0.0) if generator.random() < 0.7 else (0.0, 0.0, move[2])
        move *= min(1.0, _REACH / (float(self._space.travel(move)) + 1e-12))
        target = node + move
        low, high = np.minimum(self._bounds[0], node), np.maximum(self._bounds[1], node)
        target[base:] = np.minimum(np.maximum(target, low), high)[base:]
        return self.projected(target)

    def _tool_move(self, node: Array) -> Array:
        """A random displacement of the arm's joints that translates one tool and hardly rotates it.

        The tool moves along one of its own axes, or in any direction.
        """
        system, structure, generator = self._system, self._system.structure, self._generator
        q = structure.expand(self._state_space.poses(node))
        tool = self._tools[generator.integers(len(self._tools))] if len(self._tools) > 1 else self._tools[0]
        jacobian = pin.computeFrameJacobian(system.model, self._data, q, system.tool_frames[tool]).reshape(6, -1)
        jacobian = jacobian @ structure.coupling * _TWIST_WEIGHTS
        jacobian[:, : self._base] = 0.0
        noise, (spread, axis, sign, size) = generator.normal(size=6 + len(node)), generator.random(4)
        twist = noise[:6] * (0.1 if spread < 0.5 else _MOSTLY_TRANSLATION)
        twist[int(3 * axis)] += 1.0 if sign < 0.5 else -1.0
        twist *= _TOOL_STEP * (0.3 + 0.7 * size) / math.sqrt(twist @ twist)
        loose = 0.15 * noise[6:] * structure.moves_tool[tool]
        loose[: self._base] = 0.0
        return np.asarray(
            np.linalg.solve(jacobian @ jacobian.T + _DAMPING, twist - jacobian @ loose) @ jacobian + loose
        )

    def shortened(self, path: Array) -> Array:
        """The path after shortcutting, still collision-free.

        Most shortcuts are soon replaced, so each gets the fine test only if the result without that fails it.
        """
        quick = self._shortcut(path, finely=False)
        return (
            quick
            if all(itertools.starmap(self._is_edge_free, itertools.pairwise(quick)))
            else self._shortcut(path, True)
        )

    def _shortcut(self, path: Array, finely: bool) -> Array:
        """Shorten a path by straightening it between random pairs of points: in all joints, or in some of the arm's."""
        state_space, generator = self._state_space, self._generator
        path = self._pruned(path, finely)
        marks, length, last_cut = state_space.marks(path), state_space.length(path), -1
        for attempt in range(_SHORTCUTS):
            if self._clock.left <= 0 or len(path) < 3 or attempt - last_cut > _SHORTCUTS_IN_VAIN:
                break
            shares = np.sort(generator.uniform(-0.1, 1.1, 2).clip(0, 1))
            first, last = state_space.along(path, shares)
            between = (shares[0] < marks) & (marks < shares[1])
            old = np.array([first, *path[between], last])
            if attempt % 2:
                chosen = (generator.random(len(first)) < 0.4) & (np.arange(len(first)) >= self._base)
                new = np.where(chosen, first + np.outer(state_space.marks(old), last - first), old)
            else:
                new = self.steer(first, last)
            saved = (shares[1] - shares[0]) * length - state_space.length(new)
            if saved > _WORTH_CUTTING * length and self.is_free(new, finely):
                path = np.concatenate([path[marks < shares[0]], new, path[marks > shares[1]]])
                marks, length, last_cut = state_space.marks(path), state_space.length(path), attempt
        return self._pruned(path, finely)

    def _pruned(self, path: Array, finely: bool) -> Array:
        """Shorten a path by joining each waypoint directly to the farthest of a few later ones that it can reach."""
        kept, here = [path[:1]], 0
        while here < len(path) - 1:
            there, piece = here + 1, path[here : here + 2]
            candidates = np.unique(np.linspace(here + 1, len(path) - 1, 6).astype(int)).tolist()
            for later in reversed(candidates[1:]):
                direct = self.steer(path[here], path[later])
                shorter = self._state_space.length(direct) < self._state_space.length(path[here : later + 1]) + 1e-9
                if shorter and self._clock.left > 0 and self.is_free(direct, finely):
                    there, piece = later, direct
                    break
            kept.append(piece[1:])
            here = there
        return np.concatenate(kept)
