"""Statistics of each HMM state in each phonetic context, for building a tree."""

from collections.abc import Iterable

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.models.transitions import TransitionModel
from kaldinat.search.alignments import aligned_windows

ANY_PHONE = -1  # the neighbours of a context-independent phone


class TreeStats:
    """An event is a window of phones and then a pdf class. Its moments are a count, sums and sums of squares."""

    def __init__(self, context_width: int, central_position: int, context_independent: Iterable[int] = ()) -> None:
        self.context_width = context_width
        self.central_position = central_position
        self._context_independent = list(context_independent)
        self._moments: dict[tuple[int, ...], Floats] = {}

    def accumulate(self, feats: Floats, alignment: Ints, transitions: TransitionModel) -> None:
        """`feats` is (frames, dim), and `alignment` holds transition ids of `transitions`."""
        transitions.check_alignment(alignment, len(feats))
        windows, phone_of_frame = aligned_windows(transitions, alignment, self.context_width, self.central_position)
        neighbours = np.arange(self.context_width) != self.central_position
        windows[np.isin(windows[:, [self.central_position]], self._context_independent) & neighbours] = ANY_PHONE
        starts = np.flatnonzero(np.diff(alignment, prepend=0) | np.diff(phone_of_frame, prepend=0))
        classes = transitions.pdf_class_of_id[alignment[starts]]
        frames = np.asarray(feats, np.float64)
        moments = np.add.reduceat(np.column_stack([np.ones(len(frames)), frames, np.square(frames)]), starts)
        self.add(np.column_stack([windows[phone_of_frame[starts]], classes]), moments)

    def add(self, events: Ints, moments: Floats) -> None:
        """Events and their moments, in the form that `arrays` gives."""
        for event, row in zip(map(tuple, events.tolist()), moments, strict=True):
            self._moments[event] = self._moments.get(event, 0) + row

    def arrays(self) -> tuple[Ints, Floats]:
        """The events (n, context_width + 1) in order, and their moments (n, 1 + 2 dim)."""
        events = sorted(self._moments)
        return np.array(events, int).reshape(-1, self.context_width + 1), np.array([self._moments[e] for e in events])
