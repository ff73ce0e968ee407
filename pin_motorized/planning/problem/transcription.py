"""Tasks on a grid, as one problem in stages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...errors import Array
from ...nlp.blocks import Problem
from .draft import Draft
from .job_rows import JobRows
from .stage_kernels import StageKernels


class Transcription:
    """Tasks follow one another as stages, sharing only the design variables, so work grows with their number."""

    def __init__(self, stages: StageKernels, drafts: Sequence[Draft], design: Array) -> None:
        self.stages = stages
        shared = stages.slices["design"].stop - stages.slices["design"].start
        controls, states = [], []
        for draft in drafts:
            count = len(draft.guess.legs)
            # A task's first state follows from no earlier stage, so it counts among the controls.
            controls += [stages.width - shared] + [stages.controls] * (count - 1) + [0]
            states += [shared] + [stages.width - stages.controls] * count
        # The smooth cost varies far more from task to task than those of held inputs, which are about 1.
        size = drafts[0].cost if stages.continuous and not stages.design else 1.0
        self.problem = Problem(np.array(controls), np.array(states), scale=len(controls) / len(drafts) / size)
        ends = self.problem.offsets[1:]
        self.index = ends[:, None] + np.arange(-stages.width, 0)
        self.start = np.zeros(ends[-1])
        self.parts: list[JobRows] = []
        first = 0
        for draft in drafts:
            index = self.index[first : first + len(draft.guess.t)]
            index[-1, : stages.controls] = -1
            self.parts.append(JobRows(stages, draft, self.problem, index))
            self.parts[-1].fill(self.start)
            first += len(index)
        self.design_index = self.index[:, stages.slices["design"]]
        self.problem.carry(self.design_index[:-1], self.design_index[1:])
        self.start[self.design_index] = design
        for part in self.parts:
            part.accumulate(self.start)
