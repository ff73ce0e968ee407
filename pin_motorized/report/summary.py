"""Sums a result up: whether the robot can do it, its smallest margins, and every warning."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from ..design.brief import COMFORTABLE_MARGIN
from ..design.result import Design
from ..design.sizing.assessment import Assessment, Margin, plan_margins
from ..design.sizing.base_check import BaseCheck, base_failure
from ..design.sweep import SweepPoint, label_of, least_margins, overloaded, sweep_kind
from ..frontend.plan import Plan, contents
from ..frontend.robot import Robot
from . import margin_views, motor_views
from .html_page import Listing, Section
from .note_groups import warnings_in

_SHOWN = 3
"""Margins, each of another joint."""
_NAMED_POINTS = 3
"""Points of a sweep that a note names. It counts the rest, since there may be thousands."""


@dataclass(frozen=True)
class Summary:
    """The verdict on a plan, a design or a check, as the terminal and the report open with it.

    `answer` is a sentence, and `tone` is "good", "doubtful" or "bad". `caveat` is the clause that follows the word
    "verified". `margins` is the table of the smallest ones, and `least` has each joint's least margin.
    """

    answer: str
    caveat: str
    margins: Listing
    warnings: Sequence[str]
    least: Mapping[str, float]
    tone: str
    notes: Sequence[str]

    @property
    def section(self) -> Section:
        return Section("", answer=(self.answer, self.tone), tables=[self.margins], cautions=self.warnings)


def caveat(joints: Sequence[str]) -> str:
    """The clause that follows the word "verified" if these joints have a margin below zero; empty for none."""
    return f", but too much for {', '.join(joints)}" if joints else ""


def _summary(
    yes: str,
    but: str,
    margins: Mapping[str, Sequence[Margin]],
    notes: Sequence[str],
    robot: Robot | None,
    required: float | None = None,
    plans: Sequence[Plan] = (),
    base: BaseCheck | None = None,
) -> Summary:
    """Build the summary from each joint's margins. The answer is `yes`, or else `but` followed by the joints that fail.

    `required` is the margin that actuators must leave. A plan has none, since it may go right up to its limits. The
    `plans` add their tipping margin and clearance to the table. A `base` that fails its rating makes it a no.
    """
    ranked = sorted(((name, each[0]) for name, each in margins.items()), key=lambda pair: pair[1].margin)
    least, warnings = {name: margin.margin for name, margin in ranked}, warnings_in(notes)
    short = [name for name in least if least[name] < (required or 0.0)]
    answer, doubt = yes, ""
    if short:
        answer = f"{but}: {'; '.join(f'{name} ({margin_views.cause(margins[name])})' for name in short)}."
        answer += f" Each check must leave {required:.0%}." if required else ""
    elif doubt := margin_views.doubt_text(notes):
        answer = f"{yes[:-1]}{doubt}."
    elif required is not None and (doubt := margin_views.thin_text(least)):
        answer = f"{yes[:-1]}{doubt}. Makers' tolerances may use that up: ask for --min-margin {COMFORTABLE_MARGIN:g}."
    shown = margin_views.listed_margins(ranked[:_SHOWN], robot, plans, base)
    tone = "bad" if short else "doubtful" if doubt else "good"
    return _with_base(Summary(answer, caveat(short) or doubt, shown, warnings, least, tone, tuple(notes)), base)


@lru_cache(maxsize=1)
def of_plan(plan: Plan) -> Summary:
    """The summary of a plan. It is a yes only if the robot can also repeat the plan and wait at its stops."""
    query, motion = contents(plan)
    bare = set(query.system.actuator_names[query.structure.base_body :]) - plan.robot.motors.keys()
    yes = f"Yes, the robot can do this in {plan.duration:.3g} s"
    part = "wheel" if bare <= set(query.system.wheel_names) else "joint"
    yes += f". Heat is not checked where a {part} has no motor." if bare else ", and repeat it continuously."
    but = "The motion itself is verified, but the robot cannot keep it up, or wait for long where it stops"
    notes = [*motor_views.heat_warnings(plan), *plan.notes]
    return _summary(yes, but, plan_margins(query, motion), notes, plan.robot, plans=[plan])


def _margins(assessment: Assessment | None) -> dict[str, Sequence[Margin]]:
    """Each joint's margins in an assessment, the least first."""
    return {name: joint.margins for name, joint in (assessment.joints if assessment else {}).items()}


def of_design(design: Design) -> Summary:
    """The summary of a design, over its tasks and its rating."""
    hands = " in each hand" if len(design.robot.tools) > 1 else ""
    rated = f", and holds {design.rating['rated_payload']:g} kg{hands} in its worst poses" if design.rating else ""
    yes = f"Yes, with these actuators the robot does {'each task' if len(design.plans) > 1 else 'its task'}{rated}."
    required = design.assessment.required if design.assessment else None
    hot = f"These motors would overheat: {', '.join(design.overheating)}."
    notes = [f"{note} Do not order them as they are." if note == hot else note for note in design.notes]
    return _summary(
        yes,
        "Not as they are. It is too much for",
        _margins(design.assessment),
        notes,
        design.robot,
        required,
        design.plans,
        design.assessment.base if design.assessment else None,
    )


def of_check(assessment: Assessment, robot: Robot | None) -> Summary:
    """The summary of a check of the actuators that a robot has."""
    yes, but = "Yes, these actuators are enough.", "No, it is too much for"
    return _summary(yes, but, _margins(assessment), assessment.notes, robot, assessment.required, base=assessment.base)


def _with_base(summary: Summary, base: BaseCheck | None) -> Summary:
    """The summary as it is, or turned into a no if the base tips or slips in its rating."""
    if not (failure := base_failure(base)):
        return summary
    answer = (
        f"{summary.answer} Also, {failure}." if summary.tone == "bad" else f"No. The actuators suffice, but {failure}."
    )
    return replace(
        summary,
        answer=answer,
        caveat=f"{summary.caveat or ','}{' and' if summary.caveat else ' but'} {failure}",
        tone="bad",
    )


def sweep_notes(points: Sequence[SweepPoint], pick: Callable[[Iterable[str]], Iterable[str]] = list) -> list[str]:
    """The notes of all points of a sweep, each once. One that holds for only some of the points names those.

    `pick` chooses among a point's notes.
    """
    designed = [point for point in points if point.status == "verified"]
    places: dict[str, list[str]] = {}
    for point in designed:
        for note in dict.fromkeys(pick(point.result["notes"])):
            places.setdefault(note, []).append(label_of(point))

    def where(at: list[str]) -> str:
        rest = len(at) - _NAMED_POINTS
        return "; ".join(at[:_NAMED_POINTS]) + (f" and {rest} more" if rest > 0 else "")

    return [note if len(at) == len(designed) else f"At {where(at)}: {note}" for note, at in places.items()]


def of_sweep(points: Sequence[SweepPoint]) -> Section:
    """The opening section of a sweep's report: how many points are verified, and their warnings."""
    designed = [point for point in points if point.status == "verified"]
    short = sum(bool(overloaded(point)) for point in designed)
    answer = f"Points with a verified {sweep_kind(points)}: {len(designed)} of {len(points)}"
    answer += f", but {short} would overload a joint." if short else "."
    thin = sum(any(each[0] < COMFORTABLE_MARGIN for each in least_margins(point)) for point in designed)
    if thin and not short:
        answer += f" {thin} leave less than {COMFORTABLE_MARGIN:.0%} in some check."
    tone = "bad" if short or len(designed) < len(points) else "doubtful" if thin else "good"
    return Section("", answer=(answer, tone), cautions=sweep_notes(points, warnings_in))
