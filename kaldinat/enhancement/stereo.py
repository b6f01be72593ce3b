"""The stereo normaliser: x = y − E[bias | y], frame by frame. SPLICE and the MEMLIN family share it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldinat._kernels import stereo as kernel
from kaldinat.arrays import Floats, Ints
from kaldinat.enhancement.rotations import Rotation
from kaldinat.errors import UtteranceError
from kaldinat.models.gmm import GmmSet
from kaldinat.options import require_type

PRIOR_FRAMES = 100  # the weight of the training mean at the start of a running mean
ENVIRONMENT_WINDOW = 50  # frames in the running mean of each environment's log-likelihood
BEAM = 7.0  # noisy Gaussians whose log posterior is this far below the best are dropped with their pairs
_NO_BEAM = 25.0  # lower posteriors add nothing in single precision
_LARGEST_FEATURE = 1e6  # beyond it, squared errors could overflow float32


def check_features(feats: Floats, dim: int) -> Floats:
    """The features as C-ordered float32, if they can be cleaned."""
    feats = np.ascontiguousarray(feats, np.float32)
    if feats.ndim != 2 or feats.shape[1] != dim:
        raise UtteranceError(f"its features have shape {feats.shape}, not (frames, {dim}); use the model's front end")
    if not (np.abs(feats) < _LARGEST_FEATURE).all():
        raise UtteranceError("its features are NaN, infinite or huge; compute them again")
    return feats


class RunningMean:
    """Online mean normalisation. It starts at `prior`, and forgets beyond `window` frames; 0 keeps the prior."""

    def __init__(self, prior: Floats, window: int) -> None:
        self._mean = np.array(prior, np.float64)
        self._window = window
        self._count = PRIOR_FRAMES

    def subtract(self, feats: Floats) -> Floats:
        """The next frames (frames, dim) less the mean, which they also update."""
        if not self._window:
            return (feats - self._mean).astype(np.float32)
        centred = kernel.subtract_running_mean(feats, self._mean, self._count, self._window)
        self._count += len(feats)
        return centred


@dataclass(frozen=True, eq=False)
class StereoModel:
    """The Gaussians describe noisy frames less their running mean.

    Each Gaussian of `noisy` has a mixture in `cross`, whose components stand for its pairs with clean Gaussians.
    Where the cross-probabilities do not depend on the frame, the pairs are summed into one component.
    """

    noisy: GmmSet  # a pdf per environment, holding the Gaussians of all classes
    cross: GmmSet  # a pdf per noisy Gaussian
    biases: Floats  # (Gaussians of cross, dim)
    noisy_mean: Floats  # (dim,) where the running mean starts
    mean_window: int
    rotations: tuple[Rotation, ...] = ()  # for MATE decoding
    published: bool = False  # trained with --as-published=buera, and so used without the beam

    @property
    def dim(self) -> int:
        return self.noisy.dim

    @cached_property
    def _estimator(self) -> kernel.BiasEstimator:
        noisy_lanes, noisy_offsets = _lanes(self.noisy)
        cross_lanes, cross_offsets = _lanes(self.cross)
        noisy = _gaussian_blocks(self.noisy, noisy_lanes), noisy_offsets, np.maximum(noisy_lanes, 0).ravel()
        cross = _gaussian_blocks(self.cross, cross_lanes), cross_offsets, _blocks(self.biases, cross_lanes)
        return kernel.BiasEstimator(*noisy, *cross, ENVIRONMENT_WINDOW, _NO_BEAM if self.published else BEAM)


class StereoNormaliser:
    """Cleans one speaker's static features in order. How they are cut into chunks makes no difference.

    Args:
        model: From `read_stereo_model`.

    It is called with each chunk (frames, ceps), and gives the same shape.

    >>> StereoNormaliser(read_stereo_model("final.stereo"))(feats[:10, :13]).shape
    (10, 13)
    """

    def __init__(self, model: StereoModel) -> None:
        require_type("model", model, StereoModel, "what read_stereo_model gives")
        self._model = model
        self._mean = RunningMean(model.noisy_mean, model.mean_window)
        self._environment_loglikes = np.zeros(model.noisy.num_pdfs, np.float32)
        self._frames = 0

    def __call__(self, chunk: Floats) -> Floats:
        """(frames, dim) noisy to (frames, dim) cleaned, with no delay.

        Buera et al., equation 5: x = y − Σ r p(environment, class, noisy Gaussian, clean Gaussian | y).
        """
        centred = self._mean.subtract(check_features(chunk, self._model.dim))
        biases = self._model._estimator.expected_biases(centred, self._environment_loglikes, self._frames)
        self._frames += len(centred)
        return centred - biases


def _lanes(gmms: GmmSet) -> tuple[Ints, Ints]:
    """The Gaussian in each lane (blocks, lanes), −1 for none, and the blocks at which the pdfs start."""
    offsets = np.append(0, np.cumsum(-(-gmms.sizes // kernel.NUM_LANES)))
    gaussians = np.arange(gmms.num_gaussians)
    lanes = np.full(offsets[-1] * kernel.NUM_LANES, -1)
    lanes[gaussians + (offsets * kernel.NUM_LANES - gmms.offsets)[gmms.pdf_of_gaussian]] = gaussians
    return lanes.reshape(-1, kernel.NUM_LANES), offsets


def _blocks(rows: Floats, lanes: Ints) -> Floats:
    return np.where(lanes[..., None] >= 0, rows[lanes], 0).transpose(0, 2, 1)


def _gaussian_blocks(gmms: GmmSet, lanes: Ints) -> Floats:
    constants = np.log(gmms.weights) - 0.5 * np.log(gmms.variances).sum(axis=1)
    interleaved = np.stack([gmms.means, -0.5 / gmms.variances], axis=2).reshape(gmms.num_gaussians, -1)
    blocks = _blocks(np.column_stack([constants, interleaved]), lanes)
    blocks[:, 0][lanes < 0] = -1e30
    return blocks
