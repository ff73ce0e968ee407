"""The robot's tools: the frames that goals refer to, each with its gripper."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import Array, InputError, unknown_name
from ..settings import ToolSetting
from ..urdf.urdf_parser import Description, UrdfJoint, placement
from .end_effector import choose_end_effector
from .gripper import Gripper, find_gripper, forward_axis
from .joints import Joint

_TOOL_FRAME = "tool_center"
"""The name of the first tool's own Pinocchio frame. The second's ends in "_2", and so on."""


class FramePair(NamedTuple):
    """The index of a tool, and that of the tool in whose frame it is seen; None for the world frame."""

    tool: int
    reference: int | None = None

    @property
    def tools(self) -> tuple[int, ...]:
        return (self.tool,) if self.reference is None else (self.tool, self.reference)


FIRST_TOOL = FramePair(0)


@dataclass(frozen=True, eq=False)
class Tool:
    """A frame on an end effector, to which goals, payloads and forces refer.

    Attributes:
        name: that of its link.
        body, pose: the index of the body that carries it, and its 4×4 placement on that.
        on_link: its 4×4 placement on its link.
        frame: the name of its own Pinocchio frame, if it is offset or turned from its link; else empty.
        approach_axis: the unit vector in its frame along which it moves up to an object.
    """

    name: str
    body: int
    pose: Array
    on_link: Array
    frame: str
    approach_axis: Array
    gripper: Gripper


def _matching(name: str, names: Sequence[str]) -> str | None:
    """The one of `names` that a user means by this name, without regard to case; None if there is none."""
    alike = [name] if name in names else [each for each in names if each.lower() == str(name).strip().lower()]
    return alike[0] if len(alike) == 1 else None


def end_effectors(
    description: Description, given: str | Sequence[str] | None, base_joints: set[str], notes: list[str]
) -> list[str]:
    """The names of the links that carry tools: the user's, or else one guess, with a note."""
    if given is None:
        name, others = choose_end_effector(description, base_joints)
        notes.append(f'The end effector is taken to be "{name}".')
        if others:
            notes[-1] += (
                f" Other arms end in: {', '.join(others)}. They are locked. To move two, give "
                f'end_effector = ["{name}", "{others[0]}"], or --end-effector once for each.'
            )
        return [name]
    links = []
    for name in [given] if isinstance(given, str) else given:
        if (link := _matching(name, list(description.links))) is None:
            raise unknown_name("link", name, description.links, description.source)
        if link in links:
            raise InputError(f'end_effector names "{link}" twice. Remove one.')
        links.append(link)
    return links


def tool_index(name: str | None, tools: Sequence[str], description: Description) -> int:
    """The index of the tool that a user names, among the names of the `tools`. None is the first."""
    if name is None:
        return 0
    if found := _matching(name, tools):
        return tools.index(found)
    if _matching(name, list(description.links)):
        raise InputError(
            f'"{name}" is a link, but is no tool of this robot. Add it to end_effector, or choose from: '
            f"{', '.join(tools)}."
        )
    raise unknown_name("tool", name, tools)


def mounted_tools(
    description: Description,
    links: Sequence[str],
    given: Sequence[ToolSetting],
    tree: tuple[Sequence[Joint], Mapping[str, tuple[int, Array]]],
    urdf: tuple[Mapping[str, UrdfJoint], Mapping[str, float]],
) -> tuple[Tool, ...]:
    """Build the tool on each of these links.

    `tree` is the moving joints, and each link's body and placement on that. `urdf` is all of the URDF's joints, and
    the positions of the locked ones.
    """
    (moving, frames), (joints, held), tools = tree, urdf, list[Tool]()
    for index, link in enumerate(links):
        own = {
            each.key: each.value
            for each in given
            if each.tool is None or tool_index(each.tool, links, description) == index
        }
        on_link = placement(own.get("tool_offset", (0.0, 0.0, 0.0)), own.get("tool_rpy", (0.0, 0.0, 0.0)))
        body, pose = frames[link][0], frames[link][1] @ on_link
        for other in (other.name for other in tools if other.body == body):
            raise InputError(f'no joint moves "{link}" against "{other}", so they are one tool. Name only one of them.')
        frame = _TOOL_FRAME + (f"_{index + 1}" if index else "") if own.keys() & {"tool_offset", "tool_rpy"} else ""
        gripper = find_gripper(joints, frames, held, description.path(link))
        axis = np.array(own.get("approach_axis") or forward_axis(gripper, moving[body - 1], pose))
        tools.append(Tool(link, body, pose, on_link, frame, axis, gripper))
    return tuple(tools)
