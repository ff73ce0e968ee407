"""Exports a mobile robot as MJCF with a free base that stands on a floor, on its driven wheels and casters.

Each wheel touches the floor at one point, and hangs on a vertical spring. Only the wheels' stated values are used, and
nothing of our model of their loads. The base is the first body, so its pose is the first seven entries of `qpos`.
"""

from __future__ import annotations

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import Array, InputError
from ..files import write_atomic
from ..robot import inertia
from ..robot.robot_system import RobotSystem
from ..robot.settings import Wheel
from ..robot.structure.wheels.wheel_set import WheelSet, stiffness_of
from ..robot.urdf.urdf_parser import placement
from .robot_export import add_element, add_mjcf_inertial, mjcf_tree, xml_document

_LONGEST_STEP = 5e-4
"""MuJoCo's step in seconds at `SAG`. It resolves the contacts, and the swivel of a small caster at full speed."""
SAG = 5e-4
"""The default metres by which rigidly mounted wheels give under even shares of the weight, as solid tyres do."""
ROLLER_FRICTION = 1e-3
"""The coefficient of friction in the direction in which a roller turns freely. MuJoCo needs one above zero."""
_HALF_LENGTH = 5e-4
"""Of the capsule of a wheel with rollers, in metres. It only has to give the contact a direction."""
_PART_SHARE = 0.005
"""The share of the base's mass in each wheel and each fork. It is taken from the base, so the total is unchanged."""
_GYRATION = 0.3
"""The radius of gyration of those parts over the wheel's radius. A wheel's stated inertia is made up by armature."""
_CASTER_RADIUS = 1.5
"""The radius of a caster that has none, over its trail, as for TIAGo's."""
_CONTACT_RATE, _IMPEDANCE = 0.5, 0.5
"""A contact's natural frequency in radians a step, and its impedance. It then gives by a small part of the sag."""
_STICKING_RATE, _SLIDING_RATE = 1000.0, 100.0
"""The rate in 1/s at which friction stops a slip. MuJoCo lifts a sliding contact in proportion to it, so the wheels of
a skid-steer base, which slide in each turn, would hop at the higher one."""
_CREEP_STIFFNESS = 3e4
"""That rate times MuJoCo's `impratio`. At this value a wheel creeps by under 1 mm/s at a tenth of its load."""
_BEARING = {"solreffriction": (4 * _LONGEST_STEP, 1.0), "solimpfriction": (0.99, 0.99, 0.001)}
"""Makes a hinge's dry friction reach its full value at a low speed. MuJoCo's default is viscous on so light a part."""
_SERVO_BANDWIDTH = 50.0
"""Of the wheels' servos, in rad/s. A stiffer servo would need a shorter step."""
_STEERING_BANDWIDTH = 300.0
"""Of the steering servos, in rad/s. They turn only a light fork about a point of contact."""


def write_wheeled_robot(system: RobotSystem, path: Path) -> None:
    """Write the robot on its wheels as MJCF."""
    if path.suffix.lower() not in (".xml", ".mjcf"):
        raise InputError(f"only MJCF can hold wheels on a floor, and {path.name} is no such name. End it in .xml.")
    write_atomic(path, wheeled_mjcf_text(system))


def standing_wheels(system: RobotSystem) -> WheelSet:
    """The robot's wheels and casters. It raises an `InputError` unless they are known and the base stands on them."""
    structure, wheels = system.structure, system.structure.wheel_set
    if not structure.mobile:
        raise InputError("this robot's base is fixed, so it has no wheels. If it drives, set layout under [base].")
    if wheels is None:
        raise InputError(
            "this robot's wheels are not modelled, so it cannot be put on them. Set layout under [base], and state "
            "them under [[base.wheels]] if the URDF has none."
        )
    if not wheels.stands:
        raise InputError(
            f"the base would fall over: its {len(wheels.positions)} known wheels and casters are on one line. "
            "State each caster under [[base.wheels]], with its position and caster = true."
        )
    if structure.moments[structure.base_body][3, 3] <= 0:
        raise InputError("the base has no mass, so it cannot have wheels. Give its link an <inertial> in the URDF.")
    return wheels


def floor_friction(wheels: WheelSet) -> float:
    """The floor's coefficient of friction: the grip, or for a skid-steer base the friction against which it turns."""
    return wheels.scrub_friction if wheels.layout == "skid" else wheels.grip


def is_ball(wheel: Wheel) -> bool:
    """Whether this is a caster without scrub, which is modelled as a ball that resists motion alike in all ways."""
    return bool(wheel.caster and not wheel.scrub)


def tyre_radius(wheel: Wheel) -> float:
    """The radius in metres of the shape that touches the floor.

    A wheel of radius r with rollers at the angle γ grips only along the roller's axis. It acts exactly as an omni wheel
    of radius r cos γ that rolls along that axis, at the same speed and torque.
    """
    return (wheel.radius or _CASTER_RADIUS * (wheel.trail or 0.0)) * math.cos(math.radians(wheel.roller_deg or 0.0))


def gripping_angle(wheel: Wheel) -> float:
    """The angle in radians from the base's x axis to the direction in which a wheel, or its roller, drives."""
    return math.radians((wheel.direction_deg or 0.0) + (wheel.roller_deg or 0.0))


def has_rollers(wheels: WheelSet) -> bool:
    """Whether the driven wheels roll freely across the direction in which they grip."""
    return wheels.layout in ("mecanum", "omni")


def friction_arms(wheels: WheelSet, wheel: Wheel) -> dict[str, float]:
    """For each hinge of a wheel or caster, by name, its dry friction in N·m for each newton of load."""
    rolling = wheels.rolling_resistance * (wheel.radius or tyre_radius(wheel))
    if not wheel.caster:
        return {wheel.name: rolling}
    return {} if is_ball(wheel) else {f"{wheel.name}/roll": rolling, f"{wheel.name}/swivel": wheel.scrub or 0.0}


def wheeled_notes(system: RobotSystem, sag: float = SAG) -> list[str]:
    """Notes on how the wheels are modelled in MuJoCo."""
    wheels = standing_wheels(system)
    notes = [
        f"In MuJoCo, the floor has a friction of {floor_friction(wheels):g}, and only wheels and casters touch it, "
        f"each at one point. Rigid mounts give by about {sag * 1e3:g} mm, and the others by their stiffness."
    ]
    if floor_friction(wheels) != wheels.grip:
        notes.append(
            f"Warning: MuJoCo's floor has the scrub_friction of {wheels.scrub_friction:g}, so it does not test the "
            f"grip of {wheels.grip:g}. Give both the same value under [base] for that."
        )
    if has_rollers(wheels):
        notes.append(
            "In MuJoCo, rollers are modelled by anisotropic friction: a wheel grips along its roller's axis, and "
            "slides freely across it. Real rollers also shake the base and have friction of their own."
        )
    return notes


def wheeled_mjcf_text(system: RobotSystem, shapes: bool = True, sag: float = SAG) -> str:
    """The robot as MJCF text, with a free base on wheels, a floor, and a velocity servo for each driven wheel.

    The arm is as in `mjcf_text`, and so are the total mass and its centre. Rolling resistance and scrub are dry
    friction in the hinges, for an even share of the weight.
    """
    wheels, root = standing_wheels(system), mjcf_tree(system, shapes)
    world, base, actuators = (root.findall(path)[0] for path in ("worldbody", "worldbody/body", "actuator"))
    for parent, tag in ((base, "joint"), (base, "inertial"), (actuators, "motor[@site]")):
        for element in parent.findall(tag):
            parent.remove(element)
    base.insert(0, Element("freejoint"))
    options = {"integrator": "implicitfast", "cone": "elliptic", "impratio": _impratio(wheels)}
    add_element(root, "option", timestep=time_step(sag), gravity=system.gravity, **options)
    add_element(world, "geom", name="floor", type="plane", size=(0, 0, 1), contype="0")
    add_element(world, "light", pos=(0, 0, 5), directional="true")
    undercarriage = _Undercarriage(system, base, actuators, add_element(root, "contact"), sag)
    for wheel in (*wheels.driven, *wheels.casters):
        undercarriage.add(wheel)
    add_mjcf_inertial(base, undercarriage.chassis)
    return xml_document(root)


def time_step(sag: float) -> float:
    """MuJoCo's step in seconds. Stiffer mounts get a whole fraction of the usual one."""
    return _LONGEST_STEP / math.ceil(math.sqrt(SAG / sag))


def _friction_rate(wheels: WheelSet) -> float:
    """The rate in 1/s at which friction stops a slip of these wheels."""
    return _SLIDING_RATE if wheels.layout == "skid" else _STICKING_RATE


def _impratio(wheels: WheelSet) -> float:
    """MuJoCo's `impratio`, for the same creep in each layout. It holds for the first tangent, which rollers free."""
    scale = (ROLLER_FRICTION / wheels.grip) ** 2 if has_rollers(wheels) else 1.0
    return scale * _CREEP_STIFFNESS / _friction_rate(wheels)


class _Undercarriage:
    """Adds wheels and casters to a base's MJCF element. `chassis` is the base's pseudo-inertia without those added."""

    def __init__(self, system: RobotSystem, base: Element, actuators: Element, pairs: Element, sag: float) -> None:
        structure = system.structure
        self.system, self.wheels, self.sag = system, standing_wheels(system), sag
        self.base, self.actuators, self.pairs = base, actuators, pairs
        self.chassis = system.moments[structure.base_body]
        # These leave out the payload, so that the wheels stay the same when it changes.
        self.mass = float(sum(moments[3, 3] for moments in structure.moments[structure.base_body :]))
        self.part_mass = _PART_SHARE * float(structure.moments[structure.base_body][3, 3])

    def add(self, wheel: Wheel) -> None:
        """Add a wheel or a caster, with its spring, its fork if it swivels, its servos and its contact."""
        assert wheel.position is not None
        radius, name = tyre_radius(wheel), wheel.name
        centre = np.array([*wheel.position, radius])
        if is_ball(wheel) or not (wheel.caster or self.wheels.steered):
            body = self._part(self.base, f"{name}/wheel", centre, centre, radius)
            self._spring(body, wheel, parts=1)
        else:
            fork = self._part(self.base, f"{name}/fork", centre, centre, radius)
            self._spring(fork, wheel, parts=2)
            self._hinge(fork, wheel, f"{name}/swivel", (0, 0, 1))
            behind = np.array([-(wheel.trail or 0.0) if wheel.caster else 0.0, 0.0, 0.0])
            body = self._part(fork, f"{name}/wheel", behind, centre + behind, radius)
        angle = 0.0 if wheel.caster else gripping_angle(wheel)
        axle = np.array([-math.sin(angle), math.cos(angle), 0.0])
        if not wheel.caster:
            self._drive(body, wheel, axle)
        elif not is_ball(wheel):
            self._hinge(body, wheel, f"{name}/roll", axle)
        self._tyre(body, wheel, axle)

    def _part_inertia(self, radius: float) -> float:
        """The inertia in kg·m², about any axis, of a part of a wheel with this radius."""
        return self.part_mass * (_GYRATION * radius) ** 2

    def _part(self, parent: Element, name: str, position: Array, in_base: Array, radius: float) -> Element:
        """Add and return a body at `position` on its parent, and take its inertia from the chassis at `in_base`."""
        body = add_element(parent, "body", name=name, pos=position)
        moments = inertia.central(self.part_mass, self._part_inertia(radius) * np.eye(3))
        add_mjcf_inertial(body, moments)
        self.chassis = self.chassis - inertia.moved(moments, placement(tuple(in_base)))
        return body

    def _spring(self, body: Element, wheel: Wheel, parts: int) -> None:
        """Hang a body on a vertical spring, which gives the preload together with the weight of its `parts`.

        A rigid mount is critically damped for an even share of the mass. A sprung one has less of both, in proportion.
        """
        share, softness = self.mass / len(self.wheels.positions), stiffness_of(wheel)
        stiffness = share * inertia.GRAVITY / self.sag
        damping = 2 * math.sqrt(stiffness * share)
        force = (wheel.preload or 0.0) - parts * self.part_mass * inertia.GRAVITY
        add_element(
            body,
            "joint",
            name=f"{wheel.name}/spring",
            type="slide",
            axis=(0, 0, 1),
            stiffness=softness * stiffness,
            damping=softness * damping,
            springref=-force / (softness * stiffness),
        )

    def _hinge(
        self, body: Element, wheel: Wheel, name: str, axis: object, friction: float = 0.0, **more: float
    ) -> None:
        """Add a hinge with this `friction` in N·m, and that of the wheel's preload and its share of the weight."""
        rest = max(self.mass * inertia.GRAVITY - self.wheels.preloads.sum(), 0.0)
        load = (wheel.preload or 0.0) + rest * stiffness_of(wheel) / self.wheels.stiffnesses.sum()
        friction += load * friction_arms(self.wheels, wheel).get(name, 0.0)
        add_element(body, "joint", name=name, axis=axis, frictionloss=friction, **_BEARING, **more)

    def _drive(self, body: Element, wheel: Wheel, axle: Array) -> None:
        """Add a driven wheel's hinge and velocity servo, and the position servo of its steering if it has one."""
        name, own = wheel.name, self._part_inertia(tyre_radius(wheel))
        joint, motor = self.system.structure.wheel_joints[self.wheels.names.index(name)], self.system.motors.get(name)
        armature = max((wheel.inertia or 0.0) - own, 0.0) + (motor.armature if motor else joint.armature)
        self._hinge(body, wheel, name, axle, joint.friction, armature=armature, damping=joint.damping)
        moved = armature + self.mass * (wheel.radius or 0.0) ** 2 / len(self.wheels.driven)
        effort, speed = wheel_effort(self.system, name), joint.velocity
        limits = {"ctrlrange": (-speed, speed), "forcerange": (-effort, effort)}
        add_element(self.actuators, "velocity", name=name, joint=name, kv=_SERVO_BANDWIDTH * moved, **limits)
        if self.wheels.steered:
            gains = {"kp": 2 * own * _STEERING_BANDWIDTH**2, "kv": 4 * own * _STEERING_BANDWIDTH}
            add_element(self.actuators, "position", name=f"{name}/swivel", joint=f"{name}/swivel", **gains)

    def _tyre(self, body: Element, wheel: Wheel, axle: Array) -> None:
        """Add the shape that touches the floor, and its contact.

        MuJoCo takes a capsule's axis as the first tangent, so a wheel with rollers is a capsule of almost no length.
        """
        name, radius, grip = f"{wheel.name}/tyre", tyre_radius(wheel), floor_friction(self.wheels)
        friction = (self.wheels.rolling_resistance,) * 2 if is_ball(wheel) else (grip, grip)
        if has_rollers(self.wheels) and not wheel.caster:
            add_element(body, "geom", name=name, type="capsule", size=(radius, _HALF_LENGTH), zaxis=axle)
            friction = (ROLLER_FRICTION, grip)
        else:
            add_element(body, "geom", name=name, type="sphere", size=radius)
        sliding = {"friction": friction, "solreffriction": (0.0, -_friction_rate(self.wheels) * _IMPEDANCE)}
        rate = _CONTACT_RATE / time_step(self.sag)
        pressing = {"solref": (-(rate**2), -rate), "solimp": (_IMPEDANCE, _IMPEDANCE, 0.001)}
        add_element(self.pairs, "pair", geom1="floor", geom2=name, condim="3", **pressing, **sliding)


def wheel_effort(system: RobotSystem, name: str) -> float:
    """The most torque in N·m that a driven wheel gets: its effort limit, or its motor's peak through its gear."""
    peak, motor = float(system.actuator_peaks[system.actuator_names.index(name)]), system.motors.get(name)
    return min(peak * motor.ratio * motor.gear_efficiency, system.effort_caps.get(name, math.inf)) if motor else peak
