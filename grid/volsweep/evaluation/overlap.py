"""Beyond one day ahead, the targets of neighbouring origins share days, so their errors are not independent."""

import numpy as np
from numpy.typing import NDArray

from volsweep.evaluation.group import Group


def _next_disjoint(group: Group) -> NDArray[np.intp]:
    """For each origin, the position of the first one at which its outcome is known."""
    return np.searchsorted(group.origins, group.origins + group.key.horizon)


def overlap(group: Group) -> int:
    """The most origins that follow one before its outcome is known: h - 1 for daily origins, 0 for disjoint ones."""
    if "overlap" not in group.memo:
        group.memo["overlap"] = (_next_disjoint(group) - np.arange(len(group.origins))).max(initial=1) - 1
    return int(group.memo["overlap"])


def disjoint(group: Group) -> NDArray[np.intp]:
    """The positions, among the group's origins, of the first and of each next one whose target shares no day."""
    if not overlap(group):
        return np.arange(len(group.origins))
    following = _next_disjoint(group).tolist()
    kept, position = [], 0
    while position < len(following):
        kept.append(position)
        position = following[position]
    return np.array(kept, np.intp)
