"""A chain from the boxes in which observed steps start and end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core.grid import Grid
from ..core.types import Array, Attrs, Indices, Mask
from ..flows.regions import Region
from ..markov.chain import Chain
from ..markov.openings import regions
from ..markov.properties import Properties
from ..transfer.openings import marked_boxes

OUTSIDE = -1
"""In place of a box. As an index, it picks an entry that is appended for the outside."""


@dataclass(frozen=True)
class Observations:
    """Each step's first and last box, and its track.

    `exits` and `entries` list the steps that cross each opening. If the user has `marked` the inlets, they are the
    boxes in those regions instead.
    """

    grid: Grid
    first: Indices
    last: Indices
    tracks: Indices
    exits: Mapping[str, Indices]
    entries: Mapping[str, Indices]
    marked: Mapping[str, Region] | None
    attrs: Attrs

    def chain(self, weights: Array) -> Chain:
        """The chain in which each step counts `weights` times."""
        used, has_data = self._usable(weights > 0)
        if not has_data.any():
            raise ValueError("No step both starts in bounds and ends where others start. Use a larger box_size.")

        grid = self.grid if has_data.all() else replace(self.grid, fluid=has_data.reshape(self.grid.shape))
        states = np.append(has_data.cumsum() - 1, OUTSIDE)
        first = states[self.first]
        last = states[self.last]

        def tally(state: Indices, steps: Indices) -> Array:
            """The weight of these steps in each state."""
            steps = steps[used[steps] & (state[steps] != OUTSIDE)]
            return np.asarray(np.bincount(state[steps], weights[steps], grid.states), float)

        every_step = np.arange(len(weights))
        leaving = tally(first, every_step)
        arriving = np.maximum(tally(last, every_step), 1)

        inner = used & (first != OUTSIDE) & (last != OUTSIDE)
        matrix = sparse.csr_array((weights[inner], (first[inner], last[inner])), (grid.states, grid.states))
        matrix.data /= leaving.repeat(np.diff(matrix.indptr))

        inlets = {} if self.marked is None else marked_boxes(grid, self.marked)
        inlets |= {name: tally(last, steps) / arriving for name, steps in self.entries.items()}
        outlets = {name: tally(first, steps) / leaving for name, steps in self.exits.items()}
        properties = Properties(self.attrs["period"], is_counted=True, conditional_times=True)

        counts = {
            "steps": int(used.sum()),
            "steps_set_aside": int((~used).sum()),
            "empty_boxes": self.grid.states - grid.states,
        }
        return Chain.assemble(matrix, grid, regions(grid, inlets, outlets), properties, {**self.attrs, **counts})

    def _usable(self, used: Mask) -> tuple[Mask, Mask]:
        """The steps that can be counted, and the boxes that these start from.

        A step into a box that nothing is seen to leave is no exit, so it is set aside. That may empty further boxes.
        """
        while True:
            starts = self.first[used & (self.first != OUTSIDE)]
            has_data = np.bincount(starts, minlength=self.grid.states) > 0
            is_blind = used & ~np.append(has_data, True)[self.last]
            if not is_blind.any():
                return used, has_data
            used = used & ~is_blind
