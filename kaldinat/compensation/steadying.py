"""Takes out of the cepstra what one steady noise cannot stand for: late reverberation, and rises of the noise.

Both are a second noise, whose mel energies L change from frame to frame. Under it the mean of a Gaussian moves by
C log(1 + L / exp(C⁺ ν)), where ν is its mean under the utterance's distortion. A small mixture gives the likelihood of
any L, and the expected move, which is subtracted. The steady noise stays, for the model to be compensated for.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import Compensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.dropouts import fill_dropouts
from kaldinat.compensation.estimation import DistortionEstimator
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.features.front_end import FrontEnd

_GAUSSIANS = 24
_ITERS = 2
_POSTERIOR_SCALE = 0.5
_BLOCK = 512  # frames
# Times are in frames of 10 ms.
_LEAST_FRAMES = 100
_SAMPLE = 150  # frames on which a room is judged
_DELAY, _SMOOTHING = 5, 0.6  # late reverberation follows the speech of this long ago, averaged with this decay
_LEVELS = 0.04, 0.16, 0.64  # of that speech's energy, which are tried
_LEAST_GAIN, _CHANCE_GAIN = 0.55, 20.0  # in log-likelihood, per frame and in all
_UNDECAYED = 1.8  # the level of an endless decay; fitted in simulated rooms
_SUBTRACTED = 0.5  # of the likeliest level, which also explains some of the speech's own continuity
_FLOOR_FRAMES, _FLOOR_SMOOTHING = 150, 10  # a level that lasts so long is noise
_LEAST_RISE = 0.5  # nepers
_LEAST_LOCAL_GAIN = 0.2
_KEPT = 1024  # utterances


class Steadied(NamedTuple):
    change: Floats | None = None  # (frames, ceps) to add to the cepstra, if any
    t60: float = 0.0  # seconds; 0 where no reverberation is evident


class _Mixture:
    """The statics of a mixture under an utterance's distortion."""

    def __init__(self, compensator: VtsCompensator, distortion: Distortion) -> None:
        basis, noisy = compensator.mismatch.basis, compensator.compensated(distortion)
        means, variances = (each[:, : len(basis.matrix)].astype(np.float32) for each in (noisy.means, noisy.variances))
        self._means, self._precisions, self._basis = means, 1 / variances, basis.matrix.T.astype(np.float32)
        self._constants = (np.log(noisy.weights + 1e-30) - 0.5 * np.log(variances).sum(axis=1)).astype(np.float32)
        self._reciprocals = _energies(-means, basis.inverse)

    def __call__(self, cepstra: Floats, added: Floats) -> tuple[Floats, Floats]:
        """For (frames, ceps) and L (frames, bins): log-likelihoods (frames,), and the expected moves (frames, ceps)."""
        blocks = [slice(start, start + _BLOCK) for start in range(0, len(cepstra), _BLOCK)]
        loglikes, moves = zip(*(self._block(cepstra[block], added[block]) for block in blocks), strict=True)
        return np.concatenate(loglikes), np.concatenate(moves)

    def _block(self, cepstra: Floats, added: Floats) -> tuple[Floats, Floats]:
        ratios = (added[:, None] * self._reciprocals).reshape(-1, added.shape[1])
        moves = (np.log(1 + ratios, out=ratios) @ self._basis).reshape(len(cepstra), *self._means.shape)
        errors = cepstra[:, None] - self._means - moves
        scores = self._constants - 0.5 * np.einsum("tkc,tkc,kc->tk", errors, errors, self._precisions)
        best = scores.max(axis=1, keepdims=True)
        shares = np.exp(_POSTERIOR_SCALE * (scores - best))
        expected = (shares[:, None] @ moves)[:, 0] / shares.sum(axis=1, keepdims=True)
        return best[:, 0] + np.log(np.exp(scores - best).sum(axis=1)), expected


def _energies(cepstra: Floats, inverse: Floats) -> Floats:
    return np.exp((cepstra @ inverse.T).clip(-40, 40), dtype=np.float32)


def _mirrored(values: Floats, size: int) -> Floats:
    """(frames + size − 1, ...), for centred windows."""
    return np.concatenate([values[: size // 2][::-1], values, values[::-1][: size - 1 - size // 2]])


def _running_mean(values: Floats, size: int) -> Floats:
    sums = np.cumsum(_mirrored(values, size + 1), axis=0, dtype=float)
    return ((sums[size:] - sums[:-size]) / size).astype(np.float32)


def _running_least(values: Floats, size: int) -> Floats:
    least, width = _mirrored(values, size), 1
    while step := min(width, size - width):
        least, width = np.minimum(least[step:], least[:-step]), width + step
    return least


class Steadier:
    def __init__(self, compensator: Compensator, front_end: FrontEnd, options: CompensationOptions) -> None:
        self._compensator, self._front_end, self._options = compensator, front_end, options
        self.is_active = bool(compensator.mismatch) and (options.dereverberate or options.track_noise)

    @cached_property
    def _estimator(self) -> DistortionEstimator:
        return DistortionEstimator(self._mixture, CompensationOptions())

    @cached_property
    def _mixture(self) -> VtsCompensator:
        view = DistortionEstimator(self._compensator, self._options).background.compensator
        assert view.mismatch is not None
        return VtsCompensator(view.background(_GAUSSIANS), view.mismatch)

    def estimate(self, streams: Floats) -> Steadied:
        """From an utterance's cepstra with their deltas."""
        if not self.is_active or len(streams) < _LEAST_FRAMES:
            return Steadied()
        compensator = self._mixture
        streams, inverse = fill_dropouts(streams, compensator.mismatch), compensator.mismatch.basis.inverse
        distortion, c = self._estimator.start(streams, _ITERS), compensator.mismatch.num_ceps
        cepstra, mixture = np.ascontiguousarray(streams[:, :c]), _Mixture(compensator, distortion)
        energies, noise = _energies(cepstra, inverse), _energies(distortion.noise_mean[:c], inverse)
        added, level = np.zeros_like(energies), 0.0
        if self._options.dereverberate:
            echo = _delayed(np.maximum(energies - noise, 0))
            level = _likeliest_level(mixture, cepstra, echo)
            added += _SUBTRACTED * level * echo
        if self._options.track_noise and len(cepstra) >= 2 * _FLOOR_FRAMES:
            added += _rises(mixture, cepstra, energies, noise, added)
        if not len(frames := np.flatnonzero(added.any(axis=1))):
            return Steadied()
        change = np.zeros_like(cepstra)
        change[frames] = -mixture(cepstra[frames], added[frames])[1]
        return Steadied(change, _t60(level))

    def statics(self, statics: Floats) -> tuple[Floats, float]:
        """(frames, statics) after any mean normalisation, steadied, and their T60."""
        change, t60 = self.estimate(self._front_end.streams(statics)) if self.is_active else Steadied()
        return statics if change is None else statics + self._front_end.statics_of_change(change, statics.shape[1]), t60

    def features(self, feats: Floats) -> Floats:
        """The same for what `Recogniser.checked` gives."""
        mismatch, front_end = self._compensator.mismatch, self._front_end
        if mismatch is None or (change := self.estimate(mismatch.streams(feats)).change) is None:
            return feats
        statics = front_end.statics_of_change(change, front_end.num_statics(self._compensator.dim))
        return feats + front_end(statics) - front_end(0 * statics[:1])


class SteadiedStatics:
    """Called with a key, gives the utterance's steadied statics. Passes over a speaker find them done."""

    def __init__(self, steadier: Steadier, statics: Callable[[str], Floats]) -> None:
        self._steadied = lru_cache(maxsize=_KEPT)(lambda key: steadier.statics(statics(key)))

    def __call__(self, key: str) -> Floats:
        return self._steadied(key)[0]

    def t60(self, key: str) -> float:
        return self._steadied(key)[1]


def _delayed(energies: Floats) -> Floats:
    """(frames, bins): the smoothed energies of a while ago."""
    smoothed, reach = (1 - _SMOOTHING) * energies, 1
    while _SMOOTHING**reach > 1e-3:  # each round doubles the length of the exponential window
        smoothed[reach:] += _SMOOTHING**reach * smoothed[:-reach]
        reach *= 2
    return np.vstack([np.zeros_like(energies[:_DELAY]), smoothed[:-_DELAY]])


def _likeliest_level(mixture: _Mixture, cepstra: Floats, echo: Floats) -> float:
    """Of late reverberation, or 0. A frame is explained by earlier ones, so levels compare with no Jacobian."""
    step = max(2, len(cepstra) // _SAMPLE)

    def loglike(level: float) -> float:
        return float(mixture(cepstra[::step], level * echo[::step])[0].mean())

    dry, least = loglike(0), _LEAST_GAIN + _CHANCE_GAIN / len(cepstra)
    if (low := loglike(_LEVELS[0]) - dry) < least / 3:
        return 0.0
    middle, high = (loglike(level) - dry for level in _LEVELS[1:])
    if max(low, middle, high) < least:
        return 0.0
    peak = 0.5 * (high - low) / max(2 * middle - low - high, 1e-6)  # of a parabola over the log of the level
    return float(_LEVELS[1] * (_LEVELS[2] / _LEVELS[1]) ** np.clip(peak, -1, 1.3))


def _t60(level: float) -> float:
    """That of an exponential decay which leaves this share after the mean delay."""
    return float(-0.06 * (_DELAY + _SMOOTHING / (1 - _SMOOTHING)) / np.log10(level / _UNDECAYED)) if level else 0.0


def _rises(mixture: _Mixture, cepstra: Floats, energies: Floats, noise: Floats, late: Floats) -> Floats:
    """(frames, bins): how far each band's floor lies above the steady noise, where that explains the frames."""
    step, size = _FLOOR_SMOOTHING // 2, 2 * _FLOOR_FRAMES // _FLOOR_SMOOTHING | 1
    levels = _running_mean(np.log(energies), _FLOOR_SMOOTHING)[::step]
    floors = _running_mean(-_running_least(-_running_least(levels, size), size), 5)  # an opening, which keeps steps
    if (floors - np.log(noise)).mean(axis=1).max() < _LEAST_RISE:
        return np.zeros_like(late)
    rises, sample, known = np.maximum(np.exp(floors) - noise, 0), cepstra[:: 2 * step], late[:: 2 * step]
    gains = mixture(sample, known + rises[::2])[0] - mixture(sample, known)[0]
    evident = _running_mean(gains.repeat(2)[: len(rises)], size) > _LEAST_LOCAL_GAIN
    rises *= _running_mean(1.0 * evident, 5)[:, None]
    return np.asarray(np.repeat(rises, step, axis=0)[: len(cepstra)])
