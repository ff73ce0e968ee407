"""Seeded pick-and-place tasks, each built around a motion that does it.

The motion comes first: straight moves in joint space, and straight lines of the tool at the object. Tables, shelves
and clutter are then drawn at random, and kept only if that motion stays clear of them. The planner never sees it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import coal
import numpy as np
import pinocchio as pin
from stock_robots import MARGIN, Solid, StockRobot, is_within, stock_robot

import pin_motorized as pm

ROOM = 0.01
"""Metres beyond the margin that the known motion keeps at its samples, which covers the motion between them."""
STEP, LIFT, PULL = 0.02, 0.04, 0.24
"""The metres between its samples, by which it lifts the object, and by which the hand goes back."""
MOST_LOAD = 0.9
"""The share of each effort limit that it may need, with friction."""
PLACES = {
    "panda": [((0.4, 0.7), (0.08, 0.45)), ((0.5, 0.8), (0.08, 0.55))],
    "mecanum": [((0.55, 0.85), (0.3, 0.7)), ((0.7, 1.0), (0.35, 0.95))],
    "tiago": [((0.55, 0.8), (0.25, 0.65)), ((0.95, 1.2), (0.3, 1.0))],
}
"""The ranges, in metres, of the object's distance from the base and of its board's height: from above, and the side."""


class State(NamedTuple):
    """One sample of the motion. `phase` counts up when the object is picked up, and when it is put down."""

    z: np.ndarray
    fingers: float
    phase: int


class Station(NamedTuple):
    """Where the object stands, which way the furniture's front faces, and the arm's motion up to it.

    `empty` leads straight to the object, and `loaded` is the way on which the hand holds it, ending in the same pose.
    """

    pose: pin.SE3
    yaw: float
    empty: list[np.ndarray]
    loaded: list[np.ndarray]


@dataclass
class PickTask:
    name: str
    size: np.ndarray
    mass: float
    start: pin.SE3
    target: np.ndarray
    furniture: list[Solid]

    def obstacles(self) -> list:
        def stated(solid: Solid, **more: float) -> pm.Box | pm.Cylinder:
            options = {"rpy": pin.rpy.matrixToRpy(solid.pose.rotation), "name": solid.name, **more}
            if isinstance(solid.shape, coal.Box):
                return pm.Box(solid.pose.translation, 2 * solid.shape.halfSide, **options)
            return pm.Cylinder(solid.pose.translation, solid.shape.radius, 2 * solid.shape.halfLength, **options)

        return [*map(stated, self.furniture), stated(Solid("box", coal.Box(*self.size), self.start), mass=self.mass)]


def turned(position: np.ndarray | list[float], yaw: float = 0.0) -> pin.SE3:
    return pin.SE3(pin.rpy.rpyToMatrix(0, 0, yaw), np.array(position, dtype=float))


def pick_task(name: str, seed: int) -> PickTask:
    """The task with this seed for the robot of this name. Two in three are grasped from the side, as shelves need."""
    generator = np.random.default_rng([seed, *name.encode()])
    while not (task := _Draft(name, stock_robot(name), generator, from_side=seed % 3 > 0).task()):
        pass
    return task


class _Draft:
    """One attempt at a task. Most fail at some step, and give None."""

    def __init__(self, name: str, robot: StockRobot, generator: np.random.Generator, from_side: bool) -> None:
        self.name, self.robot, self.random, self.from_side = name, robot, generator, from_side
        width = generator.uniform(0.03, 0.065 if robot.kind.fingers else 0.12)
        self.size = np.array(
            [generator.uniform(0.04, 0.12), width, generator.uniform(*[(0.06, 0.16), (0.14, 0.24)][from_side])]
        )
        self.mass, self.open = generator.uniform(0.1, 1.0), max(robot.kind.fingers.values(), default=0.0)
        self.grasp = self._grasp()

    def _grasp(self) -> pin.SE3:
        """The tool's placement in the object's frame: fingers reach 25 mm over it, and another hand just touches it."""
        forward, kind = np.array([1.0, 0, 0] if self.from_side else [0, 0, -1.0]), self.robot.kind
        wanted, own = (np.c_[a, b, np.cross(a, b)] for a, b in ((forward, [0, 1, 0]), (kind.forward, kind.across)))
        aim = np.array([0, 0, self.size[2] / 2 - self.random.uniform(0.02, 0.04)]) * self.from_side
        grasp = pin.SE3(wanted @ own.T, aim - forward * (self.size / 2 - 0.015))
        tool = self.robot.place(self.robot.home)
        while not kind.fingers and self.robot.near(
            Solid("", coal.Box(*self.size), tool * grasp.inverse()), 0.0, self.robot.is_hand
        ):
            grasp.translation -= 5e-4 * forward
        return grasp

    def task(self) -> PickTask | None:
        stations = list(itertools.islice(filter(None, (self._station() for _ in range(30))), 2))
        if len(stations) < 2 or np.linalg.norm((stations[0].pose.translation - stations[1].pose.translation)[:2]) < 0.5:
            return None
        self.stations, self.motion = stations, list(self._motion(*stations))
        if not self._is_possible():
            return None
        furniture = []
        for number, station in enumerate(stations, 1):
            drawn = (self._furniture(station, number) for _ in range(6))
            if not (pieces := next((each for each in drawn if self._is_clear(each, station)), None)):
                return None
            furniture += pieces
        furniture += [solid for solid in self._clutter() if self._is_clear([solid], None)]
        return PickTask(self.name, self.size, self.mass, stations[0].pose, stations[1].pose.translation, furniture)

    def _station(self) -> Station | None:
        random, robot = self.random, self.robot
        if robot.kind.drive == "fixed":
            base, bearing = np.zeros(3), random.uniform(-2, 2)
        else:
            direction, bearing = random.uniform(-np.pi, np.pi), random.uniform(-0.4, 0.4)
            base = np.r_[
                random.uniform(1.2, 3) * np.array([np.cos(direction), np.sin(direction)]),
                direction + random.uniform(-1, 1),
            ]
        reach, height = (random.uniform(*ends) for ends in PLACES[self.name][self.from_side])
        yaw = base[2] + bearing + random.uniform(-0.4, 0.4)
        position = turned([*base[:2], 0], base[2] + bearing).act(np.array([reach, 0, height]))
        pose = turned(
            np.add(position, [0, 0, self.size[2] / 2]), yaw + random.uniform(-1, 1) * (0.25 if self.from_side else 1.5)
        )
        tool, seed = (
            pose * self.grasp,
            np.r_[base, robot.home[3:] + random.normal(0, random.uniform(0.3, 1.5), len(robot.home) - 3)],
        )
        if (z := robot.inverse_kinematics(seed, tool)) is None:
            return None
        back, up = -PULL * tool.rotation @ robot.kind.forward, np.array([0, 0, LIFT])
        ways = [self._lines(z, tool, corners) for corners in ([back], [up, up + back])]
        return Station(pose, yaw, *ways) if all(ways) else None

    def _lines(self, z: np.ndarray, tool: pin.SE3, corners: list[np.ndarray]) -> list[np.ndarray]:
        """The configurations that bring the tool through these offsets, in reverse, to `z`; none if it cannot."""
        way = [z]
        for first, last in itertools.pairwise([np.zeros(3), *corners]):
            for offset in np.linspace(first, last, round(np.linalg.norm(last - first) / STEP) + 1)[1:]:
                found = self.robot.inverse_kinematics(way[-1], turned(offset) * tool)
                if found is None or np.abs(found - way[-1]).max() > 0.25:
                    return []
                way.append(found)
        return way[::-1]

    def _motion(self, pick: Station, place: Station) -> Iterator[State]:
        closed = self.size[1] / 2 * bool(self.open)
        yield from (State(z, self.open, 0) for z in (*self._transfer(self.robot.home, pick.empty[0]), *pick.empty))
        carried = (*pick.loaded[::-1], *self._transfer(pick.loaded[0], place.loaded[0]), *place.loaded)
        yield from (State(z, closed, 1) for z in carried)
        yield from (State(z, self.open, 2) for z in place.empty[::-1])

    def _transfer(self, start: np.ndarray, end: np.ndarray) -> Iterator[np.ndarray]:
        """Straight moves in joint space. A base backs off, turns, drives, turns and drives in."""
        corners = [start, end]
        if self.robot.kind.drive != "fixed":
            first, last = (z[:2] - 0.6 * np.array([np.cos(z[2]), np.sin(z[2])]) for z in (start, end))
            heading = np.arctan2(*(last - first)[::-1])
            turns = [np.r_[first, start[2], start[3:]], np.r_[first, heading, start[3:]]]
            corners = [start, *turns, np.r_[last, heading, end[3:]], np.r_[last, end[2:]], end]
        for a, b in itertools.pairwise(corners):
            yield from np.linspace(a, b, round(np.linalg.norm(b - a) / (2 * STEP)) + 2)

    def _placed(self) -> Iterator[tuple[State, Solid]]:
        """Place the robot at each sample and yield that with the object, in a random order, to find faults early."""
        for index in self.random.permutation(len(self.motion)):
            state = self.motion[index]
            tool = self.robot.place(state.z, state.fingers)
            pose = tool * self.grasp.inverse() if state.phase == 1 else self.stations[state.phase // 2].pose
            yield state, Solid("box", coal.Box(*self.size), pose)

    def _is_possible(self) -> bool:
        """Whether the motion, done slowly, is stable, not too heavy, and clear of the robot itself and the floor."""
        robot, held = self.robot, self.grasp.inverse().act(pin.Inertia.FromBox(self.mass, *self.size))
        floor = Solid("floor", coal.Box(100, 100, 1), turned([0, 0, -0.5]))
        for state, box in self._placed():
            if (
                robot.self_collision()
                or robot.near(box, MARGIN + ROOM, ~robot.is_hand)
                or robot.near(floor, MARGIN, robot.bodies > 1)
            ):
                return False
            at_station = any(state.z is z for z in self.stations[state.phase // 2].empty)
            if state.phase != 1 and robot.near(box, 0.0 if at_station else MARGIN + ROOM, robot.is_hand):
                return False
            forces, margin = robot.loads([state.z, 0 * state.z, 0 * state.z], held if state.phase == 1 else None)
            if (
                margin < MARGIN + ROOM
                or (np.abs(forces) + robot.limits("friction") > MOST_LOAD * robot.limits("effortLimit")).any()
            ):
                return False
        return True

    def _is_clear(self, solids: list[Solid], station: Station | None) -> bool:
        """Whether the motion keeps its margin from these. The object may rest on the first, which is at `station`."""
        for _, box in self._placed():
            is_there = station is not None and np.linalg.norm(box.pose.translation - station.pose.translation) < LIFT
            if any(self.robot.near(solid, MARGIN + ROOM) for solid in solids):
                return False
            if any(is_within(box, solid, MARGIN + ROOM) for solid in solids[int(is_there) :]):
                return False
        return True

    def _furniture(self, station: Station, number: int) -> list[Solid]:
        """A shelf or a table under the object, with the board that it rests on first."""
        random, (x, y, z) = self.random, station.pose.translation
        top, depth, width = z - self.size[2] / 2, random.uniform(0.3, 0.7), random.uniform(0.45, 1.1)
        frame = turned([x, y, 0], station.yaw) * turned(
            [depth / 2 - random.uniform(0.07, 0.18), random.uniform(-0.25, 0.25) * width, 0]
        )
        is_shelf, boards = self.from_side and random.random() < 0.7, [([0, 0, top - 0.015], [depth, width, 0.03])]
        if is_shelf:
            roof = top + self.size[2] + random.uniform(0.13, 0.3)
            boards += [([0, 0, roof], [depth, width, 0.03]), ([depth / 2, 0, roof / 2], [0.02, width, roof])]
            boards += [([0, side * width / 2, roof / 2], [depth, 0.02, roof]) for side in (1, -1)]
        else:
            corners = itertools.product((0.03 - depth / 2, depth / 2 - 0.03), (0.03 - width / 2, width / 2 - 0.03))
            boards += [([*corner, (top - 0.03) / 2], [0.05, 0.05, top - 0.03]) for corner in corners]
        name = f"{'shelf' if is_shelf else 'table'} {number}"
        return [Solid(f"{name}.{n}", coal.Box(*size), frame * turned(at)) for n, (at, size) in enumerate(boards)]

    def _clutter(self) -> Iterator[Solid]:
        """Bottles beside the object's two places, and pillars between them."""
        for number, station in enumerate(self.stations * 2):
            height, (x, y, z) = self.random.uniform(0.08, 0.25), station.pose.translation
            beside = turned([x, y, z - self.size[2] / 2 + height / 2], station.yaw)
            beside = beside * turned(
                [self.random.uniform(0, 0.15), self.random.uniform(0.12, 0.25) * (-1) ** (number // 2), 0]
            )
            yield Solid(f"bottle {number}", coal.Cylinder(0.03, height), beside)
        for number in range(2):
            middle = sum(station.pose.translation[:2] for station in self.stations) / self.random.uniform(2, 4)
            position = middle + self.random.normal(0, 0.4 if self.robot.kind.drive == "fixed" else 0.8, 2)
            yield Solid(f"pillar {number}", coal.Cylinder(0.06, 1.6), turned([*position, 0.8]))
