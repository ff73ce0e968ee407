"""The design brief: what a design may change, which requirements it must meet, and what it minimises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

from ..catalogue.gear_side import OPTIONS, SIDES
from ..catalogue.spreadsheet.electrical_conventions import CONVENTION_PATTERNS
from ..errors import InputError, check_choice, check_count, check_number, check_type, check_vector, normalise
from ..motor.geometry import GEOMETRY_BOUNDS, MIN_MAGNET_ARC
from ..planning.task import MAX_LIFE, MAX_SLOPE, MOST_MARGIN, Task

OBJECTIVES = ("mass", "effort", "energy", "time", "paper", "price")
OPTIONAL_VALUES = ("gear_ratio", "max_current", "bus_voltage", "magnet_arc", "turns_per_tooth")
"""Motor parameters that are design variables only if the brief gives bounds for them."""
DEFAULT_OBJECTIVE = {"mass": 1.0, "effort": 0.02}
"""The weights of the objective "mass". Mass alone leaves the motion undetermined, so a little effort is added."""
DEFAULT_MARGIN = 0.2
"""The fraction of each torque limit that a design leaves to the controller, unless the brief says otherwise."""
RATING_KEYS = ("rated_speed", "rated_acceleration", "rated_offset", "safety_factor")
"""The fields of `Brief` that are part of a rating, and so need a `rated_payload`."""
BASE_RATING_KEYS = ("rated_base_speed", "rated_base_acceleration", "rated_yaw_rate", "rated_slope_deg")
"""The fields of `Brief` that extend a rating to the base."""
CHECK_KEYS = ("rated_payload", "life_hours", "min_margin", *RATING_KEYS, *BASE_RATING_KEYS)
"""The fields of `Brief` that also apply when actuators are only checked, and none is designed."""
CATALOGUE_KEYS = (
    "max_parts",
    "bus_voltage",
    "max_current",
    "housing_allowance",
    "belt_lead",
    *CONVENTION_PATTERNS,
    *OPTIONS,
)
"""The fields of `Brief` that apply only to a choice from a catalogue."""
COMFORTABLE_MARGIN = 0.1
"""The margin, as a fraction, below which the tolerances in makers' datasheets may use it all up."""


def _check_rates(name: str, given: Any) -> float | dict[str, float]:
    """Validate and return a positive number, or a table of such numbers by joint name."""
    if isinstance(given, Mapping):
        return {
            joint: check_number(f'{name} of "{joint}"', value, least=1e-3, most=1e4) for joint, value in given.items()
        }
    return check_number(name, given, least=1e-3, most=1e4)


def _check_share(name: str, given: Any) -> float:
    """Validate and return a margin that is given as a fraction, refusing one that looks like a percentage."""
    if (share := check_number(name, given, least=0)) > MOST_MARGIN:
        raise InputError(f"{name} is a share, of at most {MOST_MARGIN:g}. For 10 %, give 0.1.")
    return share


@dataclass(frozen=True, kw_only=True)
class Brief:
    """The specification of a design: its objective, its free variables, and the requirements that it must meet.

    Attributes:
        objective: "mass", "effort", "energy", "time" or "paper", or a table of weights for a sum of them; or "price".
            Mass counts as a fraction of the present motors' mass, and the others as a plan's cost, averaged over the
            tasks.
        joints: the joints whose motors may change. None means all that can.
        bounds: (low, high), or one fixed value, for "core_length_mm" on all joints or "elbow.core_length_mm" on one.
            Gear ratio, current, voltage, magnet arc and turns are free only if they have bounds here.
        shared: groups of joints that get the same motor.
        mirrored: false lets the like joints of two arms get different motors.
        torque_margin: the fraction of each motor's and the base's limit that is left to the controller.
        limit_temperature: whether the windings must stay within their temperature limit, both while moving and while
            waiting at the start and at each stop.
        preset: "paper" is the paper's problem: its motor model and cost, speeds below the corner speed, and no
            temperature limit, margin, self-collision or tipping.
        gears: false gives designed motors only a ratio and no physical gear, as the paper's preset does.
        rated_payload: the mass in kg that each joint must hold in its worst pose, in each hand. With it, no task is
            needed.
        rated_speed, rated_acceleration: what each joint must reach with the rated payload: one value in rad/s or rad/s²
            for all revolute joints, or a table by joint, in m/s or m/s² for prismatic ones.
        rated_offset: the distance in metres by which that payload's centre of mass may be off the end effector.
        safety_factor: the factor by which the rating's loads are multiplied.
        life_hours: the operating hours that each gear must last.
        max_parts: the largest number of different actuators, each a motor with a gear, to take from a catalogue.
        bus_voltage: the supply in volts for a catalogue's motors, in place of that in its files.
        winding_convention, current_convention: how to read resistances and currents in catalogue rows that do not say.
        min_margin: the fraction that every check must leave unused, beyond the torque margin and the safety factor.
        max_current: the highest current, in peak amperes, that the drive of a catalogue's motor gives.
        housing_allowance: the fraction of a frameless motor's or a component set's mass that is added for housing and
            bearings.
        belt_lead: the travel in metres for each turn of the pulley, for prismatic joints that get a belt and no screw;
            or a table by joint.
        ratings_at, torque_constant_at: "motor" or "output": the side of the gear at which a catalogue's torques and
            torque constants hold, for rows that do not tell.
        wheels: also design the driven wheels' motors, all alike, and rate the base.
        rated_base_speed, rated_base_acceleration: what the base must reach with the rated payload, in m/s and m/s². The
            acceleration is also its braking.
        rated_yaw_rate: the rad/s at which it must turn on the spot.
        rated_slope_deg: the slope on which the whole rating must hold, in the worst heading.
        shift_hours: choose a battery from cells that lasts so many hours of the most demanding task.
        computer_power, cells: the watts that are drawn all the time beside the drives; and a CSV file of the cells to
            choose from, in place of the standard ones.
    """

    objective: str | Mapping[str, float] | None = None
    joints: Sequence[str] | None = None
    bounds: Mapping[str, Any] = field(default_factory=dict)
    shared: Sequence[Sequence[str]] = ()
    torque_margin: float | None = None
    limit_temperature: bool | None = None
    preset: str = "default"
    gears: bool | None = None
    rated_payload: float | None = None
    rated_speed: float | Mapping[str, float] | None = None
    rated_acceleration: float | Mapping[str, float] | None = None
    rated_offset: float | None = None
    safety_factor: float | None = None
    life_hours: float | None = None
    max_parts: int | None = None
    bus_voltage: float | None = None
    winding_convention: str | None = None
    current_convention: str | None = None
    min_margin: float | None = None
    max_current: float | None = None
    housing_allowance: float | None = None
    belt_lead: float | Mapping[str, float] | None = None
    ratings_at: str | None = None
    torque_constant_at: str | None = None
    wheels: bool | None = None
    rated_base_speed: float | None = None
    rated_base_acceleration: float | None = None
    rated_yaw_rate: float | None = None
    rated_slope_deg: float | None = None
    shift_hours: float | None = None
    computer_power: float | None = None
    cells: str | PathLike[str] | None = None
    mirrored: bool | None = None

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, ("default", "paper"))
        check_type("objective", self.objective, str | Mapping | None, "a name, or a table of weights")
        check_type("limit_temperature", self.limit_temperature, bool | None, "true or false")
        check_type("mirrored", self.mirrored, bool | None, "true or false")
        check_type("bounds", self.bounds, Mapping, "a table")
        check_type("shared", self.shared, list | tuple, "a list of lists of joints")
        for group in (*self.shared, self.joints or ()):
            if not isinstance(group, list | tuple) or not all(isinstance(name, str) for name in group):
                raise InputError(f"joints and each group in shared must be lists of joint names, not {group!r}.")
        if self.torque_margin is not None:
            check_number("torque_margin", self.torque_margin, least=0, most=0.8)
        if not any(self.weights.values()):
            raise InputError("the objective needs a weight above zero.")
        ranges = {}
        for key, value in self.bounds.items():
            # TOML reads elbow.gear_ratio as a table within a table.
            flat = {f"{key}.{inner}": v for inner, v in value.items()} if isinstance(value, Mapping) else {key: value}
            for name, given in flat.items():
                check_choice("motor value", name.rpartition(".")[2], (*GEOMETRY_BOUNDS, *OPTIONAL_VALUES))
                ranges[name] = check_vector(
                    f"the bounds of {name}", given if isinstance(given, list | tuple) else [given] * 2, 2, above=0
                )
                if name.endswith("magnet_arc") and not MIN_MAGNET_ARC <= min(ranges[name]) <= max(ranges[name]) <= 1:
                    raise InputError(f"the bounds of {name} must be from {MIN_MAGNET_ARC:g} to 1.")
                if name.endswith("turns_per_tooth") and not all(end.is_integer() for end in ranges[name]):
                    raise InputError(f"the bounds of {name} must be whole numbers.")
                if ranges[name][0] > ranges[name][1]:
                    raise InputError(f"the bounds of {name} are in the wrong order. Give the lower one first.")
        object.__setattr__(self, "bounds", ranges)
        self._check_rating()

    def _check_rating(self) -> None:
        """Validate and normalise the fields for the rating, the gears and the catalogue."""
        check_type("gears", self.gears, bool | None, "true or false")
        check_type("wheels", self.wheels, bool | None, "true or false")
        for name, least, most in (
            ("rated_payload", 0, 1e5),
            ("rated_offset", 0, 10),
            ("safety_factor", 1, 10),
            ("life_hours", 1, MAX_LIFE),
            ("bus_voltage", 1, 2000),
            ("max_current", 0.01, 1e4),
            ("housing_allowance", 0, 10),
            ("rated_base_speed", 0.01, 20),
            ("rated_base_acceleration", 0.01, 20),
            ("rated_yaw_rate", 0.01, 20),
            ("rated_slope_deg", 0, MAX_SLOPE),
            ("shift_hours", 0.01, 1000),
            ("computer_power", 0, 1e5),
        ):
            normalise(self, name, check_number, least=least, most=most)
        for name in ("rated_speed", "rated_acceleration", "belt_lead"):
            normalise(self, name, _check_rates)
        check_type("cells", self.cells, str | PathLike | None, "the path of a CSV file")
        for name in ("computer_power", "cells"):
            if getattr(self, name) is not None and self.shift_hours is None:
                raise InputError(f"{name} is for choosing a battery. Give --shift-hours too, or leave it out.")
        normalise(self, "min_margin", _check_share)
        for name in (name for name in OPTIONS if getattr(self, name) is not None):
            check_choice(name, getattr(self, name), SIDES)
        if self.max_parts is not None:
            check_count("max_parts", self.max_parts, 1, 1000)
        for name in (name for name in CONVENTION_PATTERNS if getattr(self, name) is not None):
            check_choice(name, getattr(self, name), CONVENTION_PATTERNS[name])

    @property
    def by_price(self) -> bool:
        """Whether the objective is the actuators' price alone."""
        return self.weights.keys() == {"price"}

    @property
    def heated(self) -> bool:
        """Whether winding temperature is limited: `limit_temperature`, by default true but for the paper's preset."""
        return self.preset != "paper" if self.limit_temperature is None else self.limit_temperature

    @property
    def weights(self) -> dict[str, float]:
        """The objective as a weight for each term's name. Mass alone gets a small weight on effort as well."""
        objective = self.objective if self.objective is not None else "paper" if self.preset == "paper" else "mass"
        if isinstance(objective, str):
            check_choice("objective", objective, OBJECTIVES)
            return dict(DEFAULT_OBJECTIVE) if objective == "mass" else {objective: 1.0}
        for name in objective:
            check_choice("objective", name, OBJECTIVES)
        weights = {name: check_number(f"the weight of {name}", value, least=0) for name, value in objective.items()}
        motion = any(value for name, value in weights.items() if name != "mass")
        return (
            weights if motion else {name: share * weights.get("mass", 0.0) for name, share in DEFAULT_OBJECTIVE.items()}
        )

    def applied_to(self, task: Task) -> Task:
        """Return the task with this brief's torque margin and temperature limit, and its objective as the cost.

        The cost is time if that has any weight, and otherwise the term with the largest weight. A smooth task stays
        smooth.
        """
        paper, weights = self.preset == "paper", self.weights
        margin = self.torque_margin if self.torque_margin is not None else 0.0 if paper else DEFAULT_MARGIN
        heat = self.heated
        task = replace(task, torque_margin=max(margin, task.torque_margin), limit_temperature=heat, hold_stops=heat)
        if paper:
            task = replace(task, avoid_self=False, avoid_floor=False, avoid_tipping=False)
        if weights.get("time"):
            return replace(task, cost="smooth" if task.cost == "smooth" else "time", fastest=True, duration=None)
        if task.cost == "smooth":
            return task
        return replace(task, cost=max(("effort", "energy", "paper"), key=lambda name: weights.get(name, 0.0)))


def rating_only(brief: Brief) -> Brief:
    """A copy of the brief with only the fields that a check uses: the rating, the gear life and the minimum margin."""
    return Brief(**{name: getattr(brief, name) for name in CHECK_KEYS})


def check_use(brief: Brief, catalogue: bool) -> None:
    """Raise `InputError` if the brief has catalogue options without a catalogue, or geometry options with one."""
    given = [name for name in CATALOGUE_KEYS if getattr(brief, name) is not None]
    if "price" in brief.weights:
        given.append("the objective price")
    if given and not catalogue:
        raise InputError(f"{given[0]} is for a choice from a catalogue. Give one, such as --catalogue standard.")
    if catalogue and (
        brief.bounds
        or brief.preset != "default"
        or brief.gears is not None
        or not (brief.by_price or brief.weights.keys() == DEFAULT_OBJECTIVE.keys())
    ):
        raise InputError(
            "from a catalogue, the lightest or the cheapest actuators are chosen: bounds, presets, gears and other "
            "objectives do not apply."
        )
