"""Moves the boundaries of aligned phones to where the spectrum changes, which may be between frames.

Each side of a boundary has a template: its mean log-mel spectrum nearby. The steps before the boundary should be nearer
to the left template, and those after it to the right one. No model is needed, so it serves for any language.
The constants were chosen on the dialect regions 1 to 4 of TIMIT's sample, clean, in noise and in rooms.
"""

import numpy as np

from kaldinat.arrays import Floats, Ints

_REACH = 20  # steps that a boundary may move,
_PHONE_REACH = 0.48  # and the fraction of a phone
_MOVE_SPREAD = 12.0  # steps: the standard deviation of the prior on a move
_TEMPLATE_STEPS = 40  # of a longer phone, only the nearest count
_TEMPLATE_MARGIN = 0.15  # of those, at each end
_TEMPERATURE = 10.0  # neighbouring steps and bins are far from independent
_LEVEL_DISCOUNT = 0.3  # of a change in loudness, against one in the spectrum's shape
_SPEECH_FLOOR = 0.002  # of each bin's mean energy: fainter sound is not seen in a spectrogram either
_MASKING_SHIFT = 0.25  # of the change, in a bin where the noise hides the weaker phone
_MASKING_RANGE = 12.0  # nepers below the mean energy, at which noise hides nothing
_DECAY_SHIFT = 0.22  # of a fall, for each second of T60


def refine_boundaries(edges: Ints, energies: Floats, noise: Floats | float, t60: float) -> Floats:
    """The new `edges` of consecutive phones, in steps. The first and the last stay.

    `energies` are (steps, bins), `noise` is (bins,) on their scale, and `t60` is the reverberation time in seconds.
    """
    mean_energy = energies.mean(axis=0)
    spectra = np.log(energies + _SPEECH_FLOOR * mean_energy)
    inner = edges[1:-1]
    before, after = np.diff(edges[:-1]), np.diff(edges[1:])  # (boundaries,) the lengths of the phones
    sums = np.pad(spectra.cumsum(axis=0, dtype=float), ((1, 0), (0, 0)))
    left = _templates(sums, inner - np.minimum(before, _TEMPLATE_STEPS), inner)
    right = _templates(sums, inner, inner + np.minimum(after, _TEMPLATE_STEPS))

    # A step is the right phone's once it has passed the threshold, which is halfway between the templates.
    change = right - left
    threshold = (left + right) / 2
    # But where noise hides the weaker phone, that lies deeper than it seems, and so does the halfway point.
    log_noise = np.log(noise + 1e-9)
    is_hidden = np.exp(np.minimum(log_noise - np.minimum(left, right), 0) / 2)
    noisiness = (1 - (np.log(mean_energy) - log_noise) / _MASKING_RANGE).clip(0, 1)
    threshold -= _MASKING_SHIFT * is_hidden * noisiness * np.abs(change)
    # And a room draws each fall out, so there the phone has ended earlier.
    threshold += _DECAY_SHIFT * t60 * np.maximum(-change, 0)

    direction = change - _LEVEL_DISCOUNT * change.mean(axis=1, keepdims=True)
    moves = np.arange(-_REACH, _REACH + 1)
    last_left = spectra[(inner[:, None] + moves - 1).clip(0, len(spectra) - 1)]  # (boundaries, moves, bins)
    passed = np.einsum("bmd,bd->bm", last_left, direction) - (threshold * direction).sum(axis=1, keepdims=True)
    costs = passed.cumsum(axis=1) / _TEMPERATURE + np.square(moves / _MOVE_SPREAD) / 2
    costs[(-moves > _PHONE_REACH * before[:, None]) | (moves > _PHONE_REACH * after[:, None])] = np.inf
    weights = np.exp(costs.min(axis=1, keepdims=True) - costs)
    return np.concatenate([edges[:1], inner + weights @ moves / weights.sum(axis=1), edges[-1:]])


def _templates(sums: Floats, starts: Ints, ends: Ints) -> Floats:
    """(boundaries, bins): the means of these stretches without their margins, from cumulative sums."""
    margins = np.round(_TEMPLATE_MARGIN * (ends - starts)).astype(int)
    return np.asarray((sums[ends - margins] - sums[starts + margins]) / (ends - starts - 2 * margins)[:, None])
