"""Judges a plan's replay on wheels: where the robot ends, whether it tips or loses grip, and its wheels' torques."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from ...dataclass_tables import Table, plain
from ...errors import Array, InputError, check_number
from ...formats.wheeled_mjcf import SAG, is_ball, standing_wheels, wheel_effort, wheeled_notes
from ...frontend.plan import Plan, contents, frozen
from ...frontend.robot import Robot, as_robot, system_of
from ...planning.query import Query
from ...robot.structure.wheels.wheel_set import SAME_PLACE, SOFT, WheelSet
from .mujoco_run import CASTER_START_DEG, FALLEN_DEG, TICK, ContactRecord, run_on_wheels

WINDOW = 0.02
"""Seconds over which torque, load and slip are averaged, to remove the chatter of contacts."""
SLIP_SPEED = 0.02
"""The m/s above which a wheel counts as sliding. In MuJoCo, one that grips creeps at a few mm/s."""
TIPPED_DEG = 1.0
"""The tilt above which a base on one line of wheels has tipped. Rigid mounts alone give less than that."""
END_POSITION, END_HEADING_DEG = 0.05, 2.0
"""The metres and degrees within which a base must end. A skid-steer base need not, since its slip is uncertain."""
TORQUE_AGREEMENT = 0.9
"""The share of MuJoCo's peak torque that a bound or a limit must reach. The rest is left to the contact model."""
_SAGS = (5e-5, 2e-3)
"""The range of the sag in metres. Less takes very short steps, and with more a base leans by `TIPPED_DEG` at rest."""
MAX_DURATION = 600.0
"""The longest plan that is replayed, in seconds. Its record takes about a gigabyte while it is made."""


@dataclass(frozen=True)
class WheelContact:
    """One driven wheel in a replay. Peaks are of means over 20 ms, and torques are in N·m at the wheel.

    Attributes:
        peak_torque: MuJoCo's, without a motor's inertia.
        planned_torque: the plan's bound on it, or None if the plan has no such wheel.
        torque_limit: its effort limit, or its motor's peak torque through its gear.
        peak_slip: the highest speed in m/s of its lowest point over the floor, apart from its rollers' free motion.
        slip_distance: the metres that it slid in all.
        lost_grip: its slip passed 0.02 m/s, beyond what a skid-steer base's turn about one end gives.
        least_load: the least force in N with which it pressed on the floor.
    """

    peak_torque: float
    planned_torque: float | None
    torque_limit: float
    peak_slip: float
    slip_distance: float
    lost_grip: bool
    least_load: float


@dataclass(frozen=True, eq=False, repr=False)
class ContactReplay:
    """A plan's replay on wheels in MuJoCo. Arrays have a row for each millisecond, until 0.5 s after the plan's end.

    Attributes:
        failures: a phrase for each way in which the replay failed.
        position_error, heading_error_deg: how far from its planned pose the base ends, in metres and degrees.
        tool_error: metres between the end effector and its planned position at the end.
        peak_tilt_deg: the largest angle between the base's z axis and the floor's normal.
        tipped: the base stood on one line of wheels, or on fewer, while it was tilted by more than 1°.
        pose, tilt_deg: the base's (x, y, yaw) and its tilt.
        torque, slip, load: a column for each of `wheels`, in N·m, m/s and N, averaged over 20 ms.
    """

    plan: Plan
    robot: Robot
    failures: tuple[str, ...]
    position_error: float
    heading_error_deg: float
    tool_error: float
    peak_tilt_deg: float
    tipped: bool
    wheels: Mapping[str, WheelContact]
    notes: tuple[str, ...]
    t: Array
    pose: Array
    tilt_deg: Array
    torque: Array
    slip: Array
    load: Array

    @property
    def passed(self) -> bool:
        """Whether there are no `failures`."""
        return not self.failures

    def __repr__(self) -> str:
        outcome = "passed" if self.passed else "; ".join(self.failures)
        return f"<ContactReplay of {self.robot.name!r}: ends {self.position_error * 1e3:.3g} mm off, {outcome}>"


def simulate_contact(plan: Plan, *, plant: Robot | None = None, sag: float = SAG) -> ContactReplay:
    """Replay a plan on wheels and casters in MuJoCo, by the wheels' speeds, with no feedback on the base's pose.

    The task's slope, payloads and forces on the tool act. The result fails if the robot tips, a wheel loses its grip
    or passes its torque limit, or a base that does not skid-steer ends more than 5 cm or 2° off. It needs `mujoco`.

    Args:
        plant: the robot that is really there, with its wheels and floor; the plan's own by default.
        sag: the metres by which rigidly mounted wheels give under the robot's weight. The others give by their
            `stiffness`, so it decides how far the base leans and rocks.
    """
    query, motion = contents(plan)
    sag = check_number("sag", sag, least=_SAGS[0], most=_SAGS[1])
    if plan.duration > MAX_DURATION:
        raise InputError(f"a replay on wheels takes {MAX_DURATION:g} s at most, not {plan.duration:g}. Split the task.")
    if plant is not None:
        system = system_of(plant, "the plant")
        if (system.joint_names, system.input_names) != (query.system.joint_names, query.system.input_names):
            raise InputError(
                f"the plant moves {', '.join(system.joint_names)}, and the plan {', '.join(plan.robot.joint_names)}. "
                "Give a plant with the same joints and couplings."
            )
        query = Query(system, plan.task)
    wheels, run = standing_wheels(query.system), run_on_wheels(query, motion, sag)
    torque, slip, load = _averaged(run.torque), np.abs(_averaged(run.slip)), _averaged(run.load)
    sliding = slip > SLIP_SPEED + _averaged(run.turning_slip)
    during = run.t <= max(plan.duration, TICK)
    contacts = {
        name: WheelContact(
            peak_torque=float(np.abs(torque[during, index]).max()),
            planned_torque=plan.wheels[name].peak_torque if name in plan.wheels else None,
            torque_limit=wheel_effort(query.system, name),
            peak_slip=float(slip[:, index].max()),
            slip_distance=float(slip[:, index].sum() * TICK),
            lost_grip=bool(sliding[:, index].any()),
            least_load=float(load[:, index].min()),
        )
        for index, name in enumerate(wheels.names)
    }
    miss, tilt = run.pose[-1] - motion.z[-1, :3], np.degrees(run.tilt)
    position, heading = math.hypot(*miss[:2]), abs(math.degrees(math.remainder(miss[2], math.tau)))
    tipping = _tipping(wheels, run, load)
    failures = [f"it tips at {run.t[tipping.argmax()]:.2f} s"] if tipping.any() else []
    failures += _wheel_failures(contacts, run.t[sliding.argmax(axis=0)])
    notes = [*_torque_warnings(contacts), *wheeled_notes(query.system, sag), *_notes(query, plant is not None)]
    if tilt[-1] > FALLEN_DEG:
        notes.append(f"Warning: the robot falls over, and the replay ends there, at {run.t[-1]:.2f} s.")
    if position > END_POSITION or heading > END_HEADING_DEG:
        ending = f"the base ends {position:.3g} m and {heading:.3g}° off"
        if wheels.layout == "skid":
            notes.append(f"Warning: {ending}. A skid-steer base needs feedback on its pose, since it turns by sliding.")
        else:
            failures.append(ending)
    return ContactReplay(
        plan,
        as_robot(query.system),
        tuple(failures),
        position,
        heading,
        tool_error=float(np.linalg.norm(run.tool[-1] - plan.robot.tool_position(plan.q[-1]))),
        peak_tilt_deg=float(tilt.max()),
        tipped=bool(tipping.any()),
        wheels=MappingProxyType(contacts),
        notes=tuple(notes),
        t=frozen(run.t),
        pose=frozen(run.pose),
        tilt_deg=frozen(tilt),
        torque=frozen(torque),
        slip=frozen(slip),
        load=frozen(load[:, : len(contacts)]),
    )


def replay_summary(replay: ContactReplay) -> Table:
    """A replay's verdict, figures and notes as plain data, which `simulate --contact --json` prints."""
    names = ("passed", "failures", "position_error", "heading_error_deg", "tool_error", "peak_tilt_deg", "tipped")
    return dict(plain({name: getattr(replay, name) for name in (*names, "wheels", "notes")}))


def _averaged(values: Array) -> Array:
    """Each column's moving mean over `WINDOW`, centred on its row. The first and last rows are repeated beyond."""
    count = round(WINDOW / TICK)
    padded = np.pad(values, ((count // 2, count - count // 2 - 1), (0, 0)), mode="edge")
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, count, axis=0).mean(axis=2))


def _tipping(wheels: WheelSet, run: ContactRecord, load: Array) -> Array:
    """For each row, whether the base is tilted while the wheels and casters that bear any `load` span no area."""
    patterns, rows = np.unique(load > 0, axis=0, return_inverse=True)
    supports = (wheels.positions[touching] for touching in patterns)
    on_a_line = np.array([len(at) < 3 or np.linalg.matrix_rank(at - at[0], SAME_PLACE) < 2 for at in supports])
    tilt = np.degrees(run.tilt)
    return np.asarray((on_a_line[rows] & (tilt > TIPPED_DEG)) | (tilt > FALLEN_DEG))


def _wheel_failures(contacts: Mapping[str, WheelContact], first_slips: Array) -> Iterator[str]:
    """Yield a phrase for each wheel that loses its grip, at its time in `first_slips`, or passes its torque limit."""
    for (name, wheel), time in zip(contacts.items(), first_slips, strict=True):
        if wheel.lost_grip:
            yield f'"{name}" loses its grip at {time:.2f} s'
        if TORQUE_AGREEMENT * wheel.peak_torque > wheel.torque_limit:
            yield f'"{name}" needs {wheel.peak_torque:.3g} N·m and has {wheel.torque_limit:.3g}'


def _torque_warnings(contacts: Mapping[str, WheelContact]) -> Iterator[str]:
    """Yield a warning for each wheel whose torque is a little past its limit, or well past the plan's bound."""
    for name, wheel in contacts.items():
        start = f'Warning: "{name}" takes {wheel.peak_torque:.3g} N·m in MuJoCo'
        if TORQUE_AGREEMENT * wheel.peak_torque <= wheel.torque_limit < wheel.peak_torque:
            yield f"{start}, which is past its limit of {wheel.torque_limit:.3g}. Plan with a torque_margin."
        elif wheel.planned_torque is not None and wheel.planned_torque < TORQUE_AGREEMENT * wheel.peak_torque:
            yield f"{start}, and the plan allows for {wheel.planned_torque:.3g}."


def _notes(query: Query, other_plant: bool) -> Iterator[str]:
    """Yield the notes on how the replay is driven and judged, and on what it leaves out."""
    wheels = standing_wheels(query.system)
    yield (
        "In the replay, collisions, the arm's torques, the wheels' speed limits and the motors' voltage and heat are "
        "not checked. Its servos are ideal, and do not saturate."
    )
    skid = ", beyond what a turn about the front or rear axle gives" if wheels.layout == "skid" else ""
    yield (
        f"A wheel has lost its grip if it slides at over {SLIP_SPEED:g} m/s{skid}. The robot has tipped if it stands "
        f"on one line of wheels, tilted by over {TIPPED_DEG:g}°. Torque, load and slip are means over "
        f"{WINDOW * 1e3:g} ms."
    )
    if not all(map(is_ball, wheels.casters)):
        yield (
            "The casters start trailing, since the base starts in motion."
            if query.start_velocity[:3].any()
            else f"The casters start at {CASTER_START_DEG:g}° from their first motion, which is the hard case."
        )
    if (wheels.stiffnesses < SOFT).any():
        yield (
            "The stiffness of the sprung wheels is not checked, and the result depends on it. Set the replay's sag to "
            "what their springs give under an even share of the weight, times their stiffness."
        )
    if wheels.steered:
        yield "In the replay, the steering is not checked: it turns at once, about a point of contact."
    if len({leg.system.payloads for leg in query.legs} | {query.final_system.payloads}) > 1 or query.pushed:
        yield "A payload, or a force on the tool, comes and goes at once."
    if other_plant:
        yield "The plant's own wheels give the commanded speeds. It carries its own payload where the task names none."
