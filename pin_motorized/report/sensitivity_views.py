"""What would help a plan most: the changes with the steepest slopes, and what each saves when it is planned."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..dataclass_tables import Table
from ..dynamics.equations_of_motion import choose_backend
from ..errors import InputError
from ..frontend.plan import Plan, contents, solver_result
from ..motor.geometry import GeometryMotor
from ..planning.energy import total_energy
from ..planning.sensitivity.binding_limits import SHARE
from ..planning.sensitivity.derivatives import Derivatives, Sensitivities
from ..planning.sensitivity.replanning import replanned
from ..planning.task import is_minimum_time
from ..robot import named_values
from ..robot.robot_system import RobotSystem
from .html_page import Listing, Section

_CHANGE = 0.1
"""The share by which a value or a limit is changed."""
_ROOM = {"m": (0.01, "1 cm"), "rad": (0.01, "0.01 rad"), "": (0.01, "0.01")}
"""The same for limits that are relaxed in these units."""
_SHOWN = 6
"""Values. Each takes a replan, since a slope can overstate a change of that size several times over."""
_REPLAN_SECONDS = 20.0
"""The most for each."""
_NEGLIGIBLE = 1e-3
"""A value is left out if its change saves less than this share."""
_BETTER = {"gear_efficiency": 1, "friction": -1, "damping": -1, "drag_torque": -1, "viscous_drag": -1}
"""The only way in which these are changed. More loss helps to lower a load, but nobody orders a gear for that."""
_METHOD = (
    "The values are those with the steepest slopes, each changed alone and then planned again, from this plan. "
    "For a limit, the saving is its slope times the change, and another limit may bind first."
)


class _Saving(NamedTuple):
    """A change in words, and the seconds or joules that it saves: by the slope, and when it is planned."""

    change: str
    by_slope: float
    planned: float | None = None
    remark: str = ""

    @property
    def best_known(self) -> float:
        return self.by_slope if self.planned is None else self.planned


def _measured(plan: Plan, slopes: Derivatives) -> dict[str, float]:
    """The slopes of the duration for a fastest plan, and of the energy for any other."""
    return dict(slopes.duration if is_minimum_time(plan.task) else slopes.energy)


def _value_savings(plan: Plan, slopes: Sensitivities) -> Iterator[_Saving]:
    """The savings of the values with the steepest slopes, each changed by a tenth within its bounds and replanned."""
    system, fastest, promising = contents(plan)[0].system, is_minimum_time(plan.task), []
    total = plan.duration if fastest else plan.energy
    for name, slope in _measured(plan, slopes).items():
        old, key = slopes.at[name], named_values.locate(system, name).key
        new = float(
            np.clip(old * (1 + _BETTER.get(key, -np.sign(slope)) * _CHANGE), *named_values.bounds_of(system, name))
        )
        new = round(new) if key == named_values.TURNS else new
        if (saved := (old - new) * slope) > _NEGLIGIBLE * abs(total) and _newly_broken(system, name, new) is not None:
            promising.append((saved, name, old, new))
    for saved, name, old, new in sorted(promising, reverse=True)[:_SHOWN]:
        joint, part, key = named_values.locate(system, name)[:3]
        what = (
            f"{'gear ' if part == 'gear' else ''}{key} at {joint}"
            if joint
            else name.removesuffix(".mass").replace(".payload", "'s payload")
        )
        change = f"{abs(new / old - 1):.0%} {'more' if new > old else 'less'} {what}"
        iterate = replanned(solver_result(plan), choose_backend(), name, old, new, _REPLAN_SECONDS)
        if iterate is None:
            yield _Saving(change, saved, 0.0, "no plan was found with it")
            continue
        after = iterate.guess.t[-1] if fastest else total_energy(iterate.query, iterate.guess)
        broken = _newly_broken(system, name, new)
        yield _Saving(change, saved, total - after, f"past the design limit on {', '.join(broken)}" if broken else "")


def _newly_broken(system: RobotSystem, name: str, value: float) -> list[str] | None:
    """The design constraints that this value would break; None if it gives no motor at all."""
    try:
        changed = named_values.with_values(system, {name: value})
    except InputError:
        return None
    old, new = (each.motors.get(named_values.locate(system, name).joint or "") for each in (system, changed))
    if isinstance(old, GeometryMotor) and isinstance(new, GeometryMotor):
        return [each for each in new.broken_constraints() if each not in old.broken_constraints()]
    return []


def _limit_savings(plan: Plan, slopes: Sensitivities) -> Iterator[_Saving]:
    """The saving from relaxing each binding limit a little, by its slope alone."""
    for name, slope in _measured(plan, slopes.limits).items():
        unit = slopes.limit_units[name]
        step, amount = (_CHANGE, f"{_CHANGE:.0%}") if unit == SHARE else _ROOM[unit]
        yield _Saving(f'relaxing "{name}" by {amount}', -step * slope)


@lru_cache(maxsize=1)
def sensitivity_section(plan: Plan, slopes: Sensitivities) -> Section:
    """The section that ranks the most promising values and every binding limit by what they would save."""
    measure, unit = ("time", "s") if is_minimum_time(plan.task) else ("energy", "J")
    savings = [*_value_savings(plan, slopes), *_limit_savings(plan, slopes)]
    savings.sort(key=lambda saving: -saving.best_known)
    answer = f"No change of a motor, the payload or a limit was found to save {measure}."
    if best := next((each for each in savings if each.best_known > 0 and not each.remark), None):
        about = "about " if best.planned is None else ""
        answer = f"{best.change[0].upper()}{best.change[1:]} saves {about}{best.best_known:.3g} {unit}."
    answer += "" if slopes.limits else " No limit binds."
    rows = [
        [
            each.change,
            f"{each.planned:z.3g} {unit}" if each.planned else "",
            f"{each.by_slope:z.3g} {unit}",
            each.remark,
        ]
        for each in savings
    ]
    tables = [Listing(["change", "saves, when planned", "by the slope", ""], rows)] if rows else []
    return Section("What would help most", text=[answer, _METHOD], tables=tables)


def sensitivity_record(slopes: Sensitivities) -> Table:
    """The derivatives in all values and limits, as the object that `plan --sensitivities --json` adds."""

    def derivatives(each: Derivatives, name: str) -> Table:
        return {"objective": each[name], "duration": each.duration[name], "energy": each.energy[name]}

    return {
        "values": {name: {"value": value, **derivatives(slopes, name)} for name, value in slopes.at.items()},
        "limits": {
            name: {"unit": unit, **derivatives(slopes.limits, name)} for name, unit in slopes.limit_units.items()
        },
    }
