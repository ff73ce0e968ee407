"""Three robots as stock Pinocchio reads them, and the distances and loads by which pick-and-place motions are judged.

Nothing here computes with pin_motorized. A configuration is the base's (x, y, yaw), and then the arm's joints.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

import coal
import numpy as np
import pinocchio as pin
from scipy.spatial import ConvexHull

import pin_motorized as pm
from pin_motorized.robot.urdf.packages import example_file

MARGIN = 0.02
BOX_MASS, BOX_SIZE, BOX_CLEARANCE, WHEELBASE = 125.0, (0.9, 0.75, 0.25), 0.05, (0.319, 0.2755)
"""The mecanum base: a box with the wheels of a Ridgeback, this far above the floor."""


@dataclass(frozen=True, eq=False)
class Kind:
    """A robot of example-robot-data: its start, and its tool's frame with the axes that point forwards and sideways."""

    example: str
    tool: str
    home: dict[str, float]
    forward: Sequence[float]
    across: Sequence[float]
    drive: str
    fingers: dict[str, float] = field(default_factory=dict)


KINDS = {
    "panda": Kind(
        "panda",
        "panda_hand_tcp",
        {f"panda_joint{n}": angle for n, angle in enumerate((0, -0.785, 0, -2.356, 0, 1.571, 0.785), 1)},
        *np.eye(3)[[2, 1]],
        "fixed",
        {"panda_finger_joint1": 0.04, "panda_finger_joint2": 0.04},
    ),
    "mecanum": Kind(
        "ur5",
        "tool0",
        {"shoulder_pan_joint": 0.0, "shoulder_lift_joint": -2.0, "elbow_joint": 1.8}
        | {"wrist_1_joint": -1.4, "wrist_2_joint": -1.57, "wrist_3_joint": 0.0},
        *np.eye(3)[[2, 1]],
        "holonomic",
    ),
    "tiago": Kind(
        "tiago",
        "hand_grasping_frame",
        {"torso_lift_joint": 0.2} | {f"arm_{n}_joint": a for n, a in enumerate((1.2, 0, -2.9, 2.1, 0.8, 0.9, 1.6), 1)},
        *np.eye(3)[[0, 1]],
        "differential",
    ),
}


@cache
def our_robot(name: str) -> pm.Robot:
    """The same robot, loaded as a user would."""
    base = None
    if name == "mecanum":
        corners = itertools.product((1, -1), repeat=2)
        wheels = [
            pm.Wheel(f"wheel {n}", position=np.multiply(WHEELBASE, signs), radius=0.0759, effort=20.0, velocity=20.0)
            for n, signs in enumerate(corners, 1)
        ]
        base = pm.Base(mass=BOX_MASS, size=BOX_SIZE, max_speed=1.1, max_acceleration=1, layout=name, wheels=wheels)
    return pm.load(f"example:{KINDS[name].example}", start=KINDS[name].home, base=base)


@dataclass
class Solid:
    """A box or a cylinder in the world."""

    name: str
    shape: coal.ShapeBase
    pose: pin.SE3


def is_within(a: Solid, b: Solid, gap: float) -> bool:
    """Whether two solids are no more than `gap` metres apart."""
    request = coal.CollisionRequest()
    request.security_margin = gap
    return bool(coal.collide(a.shape, a.pose, b.shape, b.pose, request, coal.CollisionResult()))


class StockRobot:
    """A Pinocchio model with a planar root joint, and its collision meshes."""

    def __init__(self, name: str) -> None:
        self.kind, path = KINDS[name], example_file(KINDS[name].example)
        root = pin.JointModelComposite()
        for joint in (pin.JointModelPX(), pin.JointModelPY(), pin.JointModelRZ()):
            root.addJoint(joint)
        self.model = model = pin.buildModelFromUrdf(str(path), root)
        share = next(folder for folder in path.parents if folder.name == "share")
        self.shapes = pin.buildGeomFromUrdf(model, str(path), pin.COLLISION, package_dirs=[str(share)])
        if name == "mecanum":
            model.jointPlacements[1].translation = np.array([0, 0, BOX_CLEARANCE + BOX_SIZE[2]])
            below = pin.SE3(np.eye(3), np.array([0, 0, -BOX_SIZE[2] / 2]))
            model.appendBodyToJoint(1, pin.Inertia.FromBox(BOX_MASS, *BOX_SIZE), below)
            self.shapes.addGeometryObject(pin.GeometryObject("base", 1, below, coal.Box(*BOX_SIZE)))
        self.data, self.tool = model.createData(), model.getFrameId(self.kind.tool)
        joints = [model.joints[model.getJointId(joint)] for joint in self.kind.home]
        self.q_index, self.v_index = ([0, 1, 2, *(getattr(j, key) for j in joints)] for key in ("idx_q", "idx_v"))
        self.home = np.array([0.0, 0.0, 0.0, *self.kind.home.values()])
        self.lower, self.upper = model.lowerPositionLimit[self.q_index], model.upperPositionLimit[self.q_index]
        self.lower[:3], self.upper[:3] = -np.inf, np.inf
        # A shape's body is the last of the planned joints that carries it; 0 is the base.
        order = {joint.id: number for number, joint in enumerate(joints, 1)}
        items = self.shapes.geometryObjects
        self.bodies = np.array([max(order.get(j, 0) for j in model.supports[item.parentJoint]) for item in items])
        self.is_hand = self.bodies == len(joints)
        for item in items:
            item.geometry.computeLocalAABB()
        self.radii = np.array([item.geometry.aabb_radius for item in items])
        self._placed = pin.GeometryData(self.shapes)
        self._footprint = self._wheel_hull(name)
        self.own_pairs = self._own_pairs()

    def _wheel_hull(self, name: str) -> np.ndarray | None:
        self.place(self.home)
        if name == "mecanum":
            return ConvexHull([np.multiply(WHEELBASE, s) for s in itertools.product((1, -1), repeat=2)]).equations
        pin.updateFramePlacements(self.model, self.data)
        frames = zip(self.model.frames, self.data.oMf, strict=True)
        places = [pose.translation[:2] for frame, pose in frames if frame.name.startswith(("caster", "wheel"))]
        return ConvexHull(places).equations if places else None

    def _own_pairs(self) -> np.ndarray:
        """The pairs of shapes on bodies that share no joint, without those that touch by design.

        As in MoveIt's set-up, those touch in the URDF's zero pose, or here in half of some random poses.
        """
        pairs = np.argwhere(self.bodies[:, None] > self.bodies + 1)
        generator, counts = np.random.default_rng(0), np.zeros(len(pairs))
        for _ in range(20):
            self.place(np.r_[0, 0, 0, generator.uniform(self.lower[3:], self.upper[3:])])
            counts[list(self._touching(pairs))] += 1
        self.place(np.clip(0 * self.home, self.lower, self.upper))
        counts[list(self._touching(pairs))] = np.inf
        return pairs[counts < 10]

    def full(self, z: np.ndarray, fingers: float = 0.0) -> np.ndarray:
        q = pin.neutral(self.model)
        q[self.q_index] = z
        for joint in self.kind.fingers:
            q[self.model.joints[self.model.getJointId(joint)].idx_q] = fingers
        return q

    def place(self, z: np.ndarray, fingers: float = 0.0) -> pin.SE3:
        """Move all shapes to this configuration, and return the tool's placement."""
        pin.updateGeometryPlacements(self.model, self.data, self.shapes, self._placed, self.full(z, fingers))
        items = zip(self.shapes.geometryObjects, self._placed.oMg, strict=True)
        self.solids = [Solid(item.name, item.geometry, pose) for item, pose in items]
        self.centres = np.array([solid.pose.act(solid.shape.aabb_center) for solid in self.solids])
        return pin.updateFramePlacement(self.model, self.data, self.tool).copy()

    def _touching(self, pairs: np.ndarray) -> Iterator[int]:
        apart = np.linalg.norm(self.centres[pairs[:, 0]] - self.centres[pairs[:, 1]], axis=1)
        for row in np.flatnonzero(apart < self.radii[pairs].sum(axis=1)):
            if is_within(*(self.solids[index] for index in pairs[row]), 0.0):
                yield row

    def self_collision(self) -> str:
        """The names of two of the robot's shapes that collide where it is placed; empty if none do."""
        rows = itertools.islice(self._touching(self.own_pairs), 1)
        return "".join(" and ".join(self.solids[index].name for index in self.own_pairs[row]) for row in rows)

    def near(self, other: Solid, gap: float, among: np.ndarray | bool = True) -> str:
        """The name of one of the robot's shapes, of those marked, that is within `gap` of a solid; or empty."""
        other.shape.computeLocalAABB()
        local = (self.centres - other.pose.translation) @ other.pose.rotation
        outside = np.linalg.norm(np.maximum(np.abs(local) - other.shape.aabb_local.max_, 0), axis=1)
        close = np.flatnonzero((outside < self.radii + gap) & among)
        return next((self.solids[index].name for index in close if is_within(self.solids[index], other, gap)), "")

    def loads(self, state: Sequence[np.ndarray], held: pin.Inertia | None) -> tuple[np.ndarray, float]:
        """Each arm joint's force without friction, and the metres by which the zero-moment point is inside the wheels.

        `state` is (z, v, a), and `held` is the inertia of what the hand holds, in the tool's frame.
        """
        model, frame, rates = self.model, self.model.frames[self.tool], np.zeros((2, self.model.nv))
        rates[:, self.v_index], own = state[1:], model.inertias[frame.parentJoint].copy()
        model.inertias[frame.parentJoint] = own + frame.placement.act(held) if held else own
        forces = pin.rnea(model, self.data, self.full(state[0]), *rates)[self.v_index[3:]]
        model.inertias[frame.parentJoint] = own
        if self._footprint is None:
            return forces, np.inf
        wrench = model.jointPlacements[1].act(self.data.f[1])
        point = np.array([-wrench.angular[1], wrench.angular[0]]) / wrench.linear[2]
        return forces, -float((self._footprint @ [*point, 1]).max())

    def limits(self, name: str) -> np.ndarray:
        """The arm joints' values of one of the model's vectors, such as "effortLimit"."""
        return getattr(self.model, name)[self.v_index[3:]]

    def inverse_kinematics(self, z: np.ndarray, tool: pin.SE3) -> np.ndarray | None:
        """A configuration near `z`, with the same base pose, that puts the tool at this placement; or None."""
        for _ in range(60):
            jacobian = pin.computeFrameJacobian(self.model, self.data, self.full(z), self.tool)[:, self.v_index[3:]]
            pin.forwardKinematics(self.model, self.data, self.full(z))
            error = pin.log6(pin.updateFramePlacement(self.model, self.data, self.tool).actInv(tool)).vector
            if np.abs(error).max() < 1e-6:
                return z
            lower, upper, slopes = self.lower[3:] + self.room, self.upper[3:] - self.room, error @ jacobian
            jacobian = jacobian * ~(((z[3:] <= lower) & (slopes < 0)) | ((z[3:] >= upper) & (slopes > 0)))
            step = np.linalg.solve(jacobian @ jacobian.T + (1e-7 + 0.02 * error @ error) * np.eye(6), error) @ jacobian
            z = np.r_[z[:3], np.clip(z[3:] + step, lower, upper)]
        return None

    @property
    def room(self) -> np.ndarray:
        """What such a configuration keeps from each joint's limits, which covers TIAGo's soft ones."""
        return np.minimum(0.1, (self.upper - self.lower)[3:] / 20)


stock_robot = cache(StockRobot)
