"""A route for the base alone, with the arms at rest, by weighted A* on a grid of the floor.

An RRT finds a door less often the larger the building is. This search works outwards from the start, and tests a step
only when it is about to take it, so its time grows with the rooms on the way.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np

from ....errors import Array
from ....robot.collision.scene import Scene
from ...time_limit import Clock
from ..configuration_space import StateSpace

_CELLS = (0.25, 0.1)
"""The sides of the grid's cells, in metres, that are tried in turn. The first finds most doors, far sooner."""
_GREED, _TURN_COST = 2.0, 0.2
"""The weight of the distance that is left, and the metres that a radian of turning counts as."""
_MOST_TESTS = 100_000
"""The steps that one search may test. That covers about 3000 m² with the larger cells."""
_LAST_DRIVE = 1.5
"""Metres from the end within which a cell tries to drive straight there."""
_AROUND = 2.0
"""Metres around all obstacles and both ends within which the route stays."""
_STEPS = [(x, y) for x, y in itertools.product((1, 0, -1), repeat=2) if x or y]


class BaseRoute:
    """Searches routes in a scene. `is_free` tests a path of waypoints; finely, if its second argument says so."""

    def __init__(
        self, state_space: StateSpace, scene: Scene, is_free: Callable[[Array, bool], bool], clock: Clock
    ) -> None:
        self._state_space, self._is_free, self._clock = state_space, is_free, clock
        self._corners = np.concatenate([np.zeros((0, 3)), *(p.corners for p in scene.parts if p.kind == "obstacle")])
        self._faces_forward = state_space.nonholonomic or state_space.one_way

    def between(self, start: Array, end: Array) -> Array | None:
        """A path of waypoints between two that differ only in the base, or None. It may end whole turns off."""
        if self._is_free(direct := self._state_space.steer(start, end), True):
            return direct
        for cell in _CELLS:
            if (places := self._search(start, end, cell)) and (
                path := self._straightened(start, places, end)
            ) is not None:
                return path
        return None

    def _drive(self, start: Array, place: Array, backwards: bool = False) -> Array:
        """The waypoints of turning towards a place on the floor, and driving there."""
        path, (x, y) = np.array([start] * 3), place - start[:2]
        bearing = math.atan2(y, x) - self._state_space.structure.chassis.heading + math.pi * backwards
        path[1:, 2] += math.remainder(bearing - start[2], math.tau) if x or y else 0.0
        path[2, :2] = place
        return path

    def _moves(self, start: Array, place: Array) -> list[Array]:
        """The ways to a place, in the order of preference: forwards, and without turning where the base can."""
        moves = [self._drive(start, place)]
        if not self._faces_forward:
            moves.insert(0, np.array([start, np.concatenate([place, start[2:]])]))
        elif self._state_space.structure.reverse_limit > 0 and abs(moves[0][1, 2] - start[2]) > math.pi / 2:
            moves.append(self._drive(start, place, backwards=True))
        return moves

    def _arrival(self, start: Array, end: Array) -> Array:
        """The direct path to the end, with its yaw changed by the whole turns that make this shortest."""
        end = end.copy()
        end[2] = start[2] + math.remainder(end[2] - start[2], math.tau)
        return self._state_space.steer(start, end)

    def _search(self, start: Array, end: Array, cell: float) -> list[Array]:
        """The moves from the start to near the end, from cell to cell; none if there is no route."""
        points = (np.concatenate([self._corners[:, :2], [start[:2], end[:2]]]) - start[:2]) / cell
        (left, low), (right, high) = points.min(axis=0) - _AROUND / cell, points.max(axis=0) + _AROUND / cell
        goal, taken = tuple(points[-1].tolist()), dict[tuple[int, int], tuple[tuple[int, int], Array]]()
        queue = [(0.0, 0.0, (0, 0), (0, 0))]
        for _ in range(_MOST_TESTS):
            while queue and queue[0][2] in taken:
                heapq.heappop(queue)
            if not queue or self._clock.left <= 0:
                break
            _, cost, here, parent = heapq.heappop(queue)
            moves = self._moves(taken[parent][1][-1], start[:2] + cell * np.array(here)) if taken else []
            move = next((each for each in moves if self._is_free(each, False)), None) if taken else start[None]
            if move is None:
                continue
            taken[here] = parent, move
            if cell * math.dist(here, goal) < _LAST_DRIVE and self._is_free(self._arrival(move[-1], end), True):
                route = [move]
                while here != (0, 0):
                    route.append(taken[here := taken[here][0]][1])
                return route[::-1]
            came = math.atan2(here[1] - parent[1], here[0] - parent[0])
            for x, y in _STEPS:
                if (
                    (there := (here[0] + x, here[1] + y)) not in taken
                    and left < there[0] < right
                    and low < there[1] < high
                ):
                    turn = abs(math.remainder(math.atan2(y, x) - came, math.tau)) * (here != parent)
                    total = cost + math.hypot(x, y) + _TURN_COST / cell * turn
                    heapq.heappush(queue, (total + _GREED * math.dist(there, goal), total, there, here))
        return []

    def _straightened(self, start: Array, moves: list[Array], end: Array) -> Array | None:
        """The route with each stretch of moves replaced by one straight drive, as far as that is collision-free.

        It is None if a move fails the fine test.
        """
        path, here = [start[None]], 0
        while here < len(moves) - 1:
            at, best, reach = path[-1][-1], None, 1
            while here + reach < len(moves) + reach // 2:
                there = min(here + reach, len(moves) - 1)
                if (found := self._shortcut(at, moves[there][-1])) is not None:
                    best = there, found
                elif best:
                    break
                reach = math.ceil(1.5 * reach)
            if best is None:
                return None
            here = best[0]
            path.append(best[1][1:])
        last = self._arrival(path[-1][-1], end)
        if len(path) > 1 and self._is_free(direct := self._arrival(path[-2][-1], end), True):
            path, last = path[:-1], direct
        return np.concatenate([*path, last[1:]])

    def _shortcut(self, start: Array, waypoint: Array) -> Array | None:
        """A collision-free straight drive to a waypoint's place, from whose end the base can turn to that one's yaw."""
        for move in self._moves(start, waypoint[:2]):
            if self._is_free(turned := np.concatenate([move, self._arrival(move[-1], waypoint)[1:]]), True):
                return turned
        return None
