"""Tiny robots of our own, and figures that several tests share."""

import csv
from pathlib import Path

import numpy as np
import pinocchio as pin

import pin_motorized as pm

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "robots"
UNGUARDED = {"avoid_floor": False, "avoid_self": False, "avoid_tipping": False}
LIMIT = 'lower="-2.5" upper="2.5" effort="80" velocity="3"'


def link(name, mass=1.0, inside="", inertia=(0.01, 0.01, 0.01), at="0 0 0.15"):
    moments = 'ixx="{}" iyy="{}" izz="{}" ixy="0" ixz="0" iyz="0"'.format(*inertia)
    inertial = f'<inertial><origin xyz="{at}"/><mass value="{mass}"/><inertia {moments}/></inertial>' if mass else ""
    return f'<link name="{name}">{inertial}{inside}</link>\n'


def joint(name, parent, child, kind="revolute", at="0 0 0.3", axis="0 1 0", limit=LIMIT, inside="", rpy="0 0 0"):
    limit = f"<limit {limit}/>" if limit and kind != "fixed" else ""
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{at}" rpy="{rpy}"/><axis xyz="{axis}"/>{limit}{inside}</joint>\n'
    )


def shape(geometry, at="0 0 0", tag="collision"):
    return f'<{tag}><origin xyz="{at}"/><geometry>{geometry}</geometry></{tag}>'


def urdf(*parts):
    return '<robot name="tiny">\n' + "".join(parts) + "</robot>\n"


def arm(root="base", prefix="", **elbow):
    """Three joints and a tool, 4 kg."""
    turret, upper, fore, tool = (prefix + name for name in ("turret", "upper", "fore", "tool"))
    return "".join(
        [
            link(turret, 2),
            link(upper),
            link(fore),
            link(tool, 0),
            joint(f"{prefix}pan", root, turret, axis="0 0 1"),
            joint(f"{prefix}lift", turret, upper),
            joint(f"{prefix}elbow", upper, fore, **elbow),
            joint(f"{prefix}tip", fore, tool, "fixed"),
        ]
    )


def wheel(name, at, parent="base", axis="0 1 0"):
    tyre = shape('<sphere radius="0.1"/>')
    return link(name, 0.5, tyre, at="0 0 0") + joint(f"{name}_joint", parent, name, "continuous", at, axis, limit="")


CHASSIS = link("base", 30, inertia=(1, 1, 1), at="0 0 0")
FIXED_ARM = urdf(link("base"), arm())
CART = urdf(CHASSIS, wheel("left_wheel", "0.2 0.2 0"), wheel("right_wheel", "0.2 -0.2 0"), arm())


BOOM = urdf(
    link("world", 0),
    joint("bolt", "world", "post", "fixed", at="0 0 0"),
    link("post", 20, inertia=(1, 1, 1)),
    link("arm", 2, at="0.25 0 0"),
    link("tool", 0),
    joint("shoulder", "post", "arm", at="0 0 1", limit='lower="-1.57" upper="1.57" effort="100" velocity="3"'),
    joint("flange", "arm", "tool", "fixed", at="0.5 0 0"),
)
"""Level, it takes 4.905 N·m, and as much again for each kilogram at its tool."""
LIFT = urdf(
    link("world", 0),
    joint("bolt", "world", "column", "fixed", at="0 0 0"),
    link("column", 20, inertia=(1, 1, 1)),
    link("tool", 30, at="0 0 0"),
    joint(
        "lift", "column", "tool", "prismatic", axis="0 0 1", limit='lower="0" upper="0.6" effort="2000" velocity="0.1"'
    ),
)

_SLIDE = 'lower="-1" upper="1" effort="200" velocity="1"'
_JAW = 'lower="0.005" upper="0.05" effort="20" velocity="0.1"'
GANTRY = urdf(
    link("frame", 20, inertia=(1, 1, 1)),
    *(link(name) for name in ("bridge", "carriage")),
    link("hand", 1, shape('<box size="0.04 0.14 0.04"/>')),
    *(link(name, 0.05, shape('<box size="0.02 0.01 0.06"/>', "0 0 -0.05")) for name in ("left_finger", "right_finger")),
    link("tcp", 0),
    joint("x", "frame", "bridge", "prismatic", "0 0 0.6", "1 0 0", _SLIDE),
    joint("y", "bridge", "carriage", "prismatic", "0 0 0", "0 1 0", _SLIDE),
    joint("z", "carriage", "hand", "prismatic", "0 0 0", "0 0 1", _SLIDE),
    joint("left", "hand", "left_finger", "prismatic", "0 0 0", "0 1 0", _JAW),
    joint("right", "hand", "right_finger", "prismatic", "0 0 0", "0 -1 0", _JAW),
    joint("centre", "hand", "tcp", "fixed", "0 0 -0.07"),
)
"""Three slides, and a gripper of two fingers that cannot turn."""


def datasheet(**changes):
    values = {
        "torque_constant": 0.1,
        "resistance": 0.4,
        "inductance": 5e-4,
        "pole_pairs": 7,
        "rotor_inertia": 2e-5,
        "mass": 0.3,
        "bus_voltage": 48,
        "max_current": 8,
        "gear_ratio": 50,
        "winding_convention": "line-to-line",
        "current_convention": "rms",
    }
    return pm.DatasheetMotor(**{**values, **changes})


def with_datasheets(tiago):
    """TIAGo with a screw for its torso, and geared motors whose loss at speed rests on each kind of figure."""
    gear = pm.Gear(mass=0.2, input_inertia=3e-6, friction=0.4, damping=0.6, damping_exponent=0.65, peak_torque=60)
    losses = [
        {"rated_torque": 0.4, "rated_speed": 300, "torque_at_rated_speed": 0.3, "max_temperature": 140},
        {"no_load_current": 0.15, "thermal_resistance": 4, "winding_thermal_resistance": 1.5, "housing_mass": 0.1},
        {"drag_torque": 0.004, "viscous_drag": 1e-5, "peak_torque": 0.6, "max_speed": 600},
        {"diameter_mm": 50, "length_mm": 30},
    ]
    motors = {
        f"arm_{number}_joint": datasheet(gear=gear, gear_ratio=100, gear_efficiency=0.8, **losses[number % 4])
        for number in range(1, 8)
    }
    lift = datasheet(gear_ratio=3, lead=0.01, gear_efficiency=0.85, torque_constant=None, kv=90)
    return tiago.with_motors({**motors, "torso_lift_joint": lift}).with_payload(1.0)


def makers_rows(table):
    """The standard catalogue's figures by part, past our own reader."""
    lines = (ROOT / f"pin_motorized/catalogue/standard/{table}.csv").read_text(encoding="utf-8").splitlines()
    return {row["name"]: row for row in csv.DictReader(lines[1:])}


def random_tree(seed):
    """Up to seven joints of any kind, axis and placement, some on branches, with motors."""
    generator = np.random.default_rng(seed)
    parts, motors, joints = [link("0", 20, inertia=(1, 1, 1))], {}, {}

    def vector(scale=1.0):
        return " ".join(map(str, generator.normal(size=3) * scale))

    count, trunk = int(generator.integers(2, 8)), [0]
    for n in range(1, count + 1):
        slides, branch = generator.random() < 0.3, 1 < n < count and generator.random() < 0.35
        parent = int(generator.integers(n)) if branch else trunk[-1]
        parts.append(link(str(n), generator.uniform(0.5, 3), inertia=generator.uniform(0.02, 0.039, 3), at=vector(0.1)))
        parts.append(
            joint(
                f"j{n}", str(parent), str(n), "prismatic" if slides else "revolute", vector(0.3), vector(), rpy=vector()
            )
        )
        if branch:
            joints[f"j{n}"] = pm.JointSettings(follows="j1", multiplier=generator.uniform(-1, 1), offset=0.1)
        else:
            trunk.append(n)
            motors[f"j{n}"] = datasheet(gear_ratio=generator.uniform(2, 60), lead=0.2 if slides else None)
    base = pm.Base(drive=("fixed", "holonomic")[seed % 2])
    return urdf(*parts), {"end_effector": str(count), "motors": motors, "joints": joints, "base": base, "payload": 0.5}


def mass_matrix(model, q):
    return pin.crba(model, model.createData(), q)


def tool_pose(robot, q):
    data = robot.model.createData()
    pin.framesForwardKinematics(robot.model, data, np.array(q))
    return data.oMf[robot.model.getFrameId(robot.end_effector)].copy()


def held_temperatures(robot, poses):
    """Each winding's steady °C in the hardest of the poses, from stock Pinocchio and the textbook heat balance."""
    data, winding, result = robot.model.createData(), np.arange(40, 1000, 0.01), []
    forces = np.abs([pin.computeGeneralizedGravity(robot.model, data, np.array(q)).copy() for q in poses]).max(axis=0)
    for name, motor in robot.motors.items():
        machine, magnets = motor.machine, 1 - 0.0012 * (20 + (winding - 40) * 2 / 3)
        ideal = forces[robot.joint_names.index(name)] / motor.ratio / (machine.torque_constant * magnets)
        loss = 1.5 * machine.resistance * (1 + 0.00393 * (winding - 20)) * ideal**2
        shed = (winding - 40) / pm.Thermal().resistance(motor)
        result.append(winding[loss * np.sqrt(1 + machine.saturation * ideal**4) <= shed].min(initial=np.inf))
    return result


def two_nodes(state, torque):
    """K/s of the winding and the housing of `datasheet`, with 2 and 3 K/W, 10 and 100 J/K, in air at 40 °C."""
    winding, housing = state
    amperes = torque / (0.1 * (1 - 0.0012 * (20 + (winding - 40) * 2 / 3)))
    loss, passed = 3 * amperes**2 * 0.2 * (1 + 0.00393 * (winding - 20)), (winding - housing) / 2
    return np.array([(loss - passed) / 10, (passed - (housing - 40) / 3) / 100])
