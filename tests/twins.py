"""A tiny robot with a lift, a waist, and two mirrored level arms with grippers."""

import numpy as np
from tiny import joint, link, shape, urdf

import pin_motorized as pm

LEFT, RIGHT = TOOLS = "left_tool", "right_tool"
HEIGHT = 0.5
"""The tools' height when the lift is at zero."""
HOME = {"left_shoulder": 1.0, "left_elbow": -1.2, "right_shoulder": -1.0, "right_elbow": 1.2}


def level_arm(side, y, forearm=0.3):
    """Links of 0.3 m, and a hand whose tool is 0.1 m beyond the wrist, between two fingers."""
    rod, turning = shape('<box size="0.2 0.03 0.03"/>', "0.15 0 0"), {"axis": "0 0 1"}
    parts = [link(f"{side}_{name}", 1, rod, at="0.15 0 0") for name in ("upper", "fore")]
    parts += [
        link(f"{side}_hand", 0.3, shape('<box size="0.03 0.1 0.03"/>', "0.04 0 0"), at="0.05 0 0"),
        link(f"{side}_tool", 0),
        joint(f"{side}_shoulder", "torso", f"{side}_upper", at=f"0 {y} 0", **turning),
        joint(f"{side}_elbow", f"{side}_upper", f"{side}_fore", at="0.3 0 0", **turning),
        joint(f"{side}_wrist", f"{side}_fore", f"{side}_hand", at=f"{forearm} 0 0", **turning),
        joint(f"{side}_tip", f"{side}_hand", f"{side}_tool", "fixed", at="0.1 0 0"),
    ]
    for name, sign in (("a", 1), ("b", -1)):
        finger, limit = f"{side}_finger_{name}", 'lower="0" upper="0.04" effort="20" velocity="0.2"'
        parts.append(link(finger, 0.02, shape('<box size="0.05 0.01 0.02"/>', f"0 {0.005 * sign} 0"), at="0 0 0"))
        parts.append(joint(f"{finger}_joint", f"{side}_hand", finger, "prismatic", "0.09 0 0", f"0 {sign} 0", limit))
    return "".join(parts)


def twins_urdf(right_forearm=0.3):
    return urdf(
        link("world", 0),
        link("carriage", 2, at="0 0 0"),
        link("torso", 5, at="0 0 0"),
        joint(
            "lift",
            "world",
            "carriage",
            "prismatic",
            f"0 0 {HEIGHT}",
            "0 0 1",
            'lower="-0.2" upper="0.3" effort="600" velocity="0.5"',
        ),
        joint("waist", "carriage", "torso", at="0 0 0", axis="0 0 1"),
        level_arm("left", 0.2),
        level_arm("right", -0.2, right_forearm),
    )


def load_twins(folder, right_forearm=0.3, **options):
    (folder / "twins.urdf").write_text(twins_urdf(right_forearm))
    return pm.load(folder / "twins.urdf", **{"end_effector": TOOLS, "start": HOME, **options})


def planar_tool(positions, side):
    """A tool's x, y, z and yaw in closed form, from joint positions by name."""
    waist = positions["waist"]
    yaws = waist + np.cumsum([positions[f"{side}_{name}"] for name in ("shoulder", "elbow", "wrist")], axis=0)
    place = (0.2j if side == "left" else -0.2j) * np.exp(1j * waist) + np.tensordot(
        [0.3, 0.3, 0.1], np.exp(1j * yaws), 1
    )
    return np.array([place.real, place.imag, HEIGHT + positions["lift"], yaws[-1]]).T


def tools_over(plan, times):
    """Both tools' x, y, z and yaw at these times."""
    positions = dict(zip(plan.robot.joint_names, plan.sample(times).q.T, strict=True))
    return planar_tool(positions, "left"), planar_tool(positions, "right")


def seen_from(reference, tool):
    """A tool's x + iy and its yaw, in the frame of another."""
    apart = (tool - reference).T
    return (apart[0] + 1j * apart[1]) * np.exp(-1j * reference.T[3]), apart[3]
