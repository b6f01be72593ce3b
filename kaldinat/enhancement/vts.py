"""Minimum-mean-square-error VTS enhancement. It needs a model of clean speech, but no stereo data or transcript."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.dropouts import fill_dropouts
from kaldinat.compensation.estimation import DistortionEstimator
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.speaker.channel import Key, SpeakerChannel
from kaldinat.compensation.speech_presence import is_speech_evident
from kaldinat.enhancement.mixtures import blocks, gaussian_loglikes, softmax
from kaldinat.enhancement.stereo import check_features
from kaldinat.errors import UtteranceError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.front_end import count_streams
from kaldinat.models.gmm import GmmSet
from kaldinat.options import option, require_type


@dataclass(frozen=True)
class VtsEnhancementOptions:
    alpha: float = option(1.0, "Phase factor of the mismatch function", above=-1)
    num_gaussians: int = option(256, "Size of the background mixture that is clustered from the model", minimum=1)
    posterior_scale: float = option(0.5, "Scale on the log-likelihoods behind the posteriors", above=0)


def with_shared_channel(distortions: Sequence[Distortion], lengths: Sequence[int]) -> list[Distortion]:
    """Each with the mean channel. One utterance's estimate also absorbs what was said, which the mean evens out."""
    if not distortions:
        return []
    channel = np.average([distortion.channel for distortion in distortions], axis=0, weights=lengths)
    return [replace(distortion, channel=channel) for distortion in distortions]


class VtsEnhancer:
    """Cleans features by x = y − Σₖ p(k | y) (μ_y,k − μ_x,k), over a mixture that is clustered from a model.

    Args:
        gmms: The `pdfs` of a model that was trained on clean speech or by NAT.
        basis: The `CepstralBasis` of its features.
        options: The phase factor, the size of the mixture and the scale on its posteriors.

    It is called with a list of one speaker's utterances, each (frames, dim) with its deltas, and gives their cleaned
    statics, each (frames, ceps).

    >>> (cleaned,) = VtsEnhancer(model.pdfs, CepstralBasis.from_options(MfccOptions()))([feats])
    >>> cleaned.shape
    (96, 13)
    """

    def __init__(
        self, gmms: GmmSet, basis: CepstralBasis, options: VtsEnhancementOptions = VtsEnhancementOptions()
    ) -> None:
        require_type("gmms", gmms, GmmSet, "the pdfs of a GMM model")
        require_type("basis", basis, CepstralBasis, "a CepstralBasis")
        compensation = CompensationOptions(alpha=options.alpha)
        mismatch = Mismatch(basis, options.alpha, count_streams(len(basis.order), gmms.dim))
        self._scale = options.posterior_scale
        self._estimator = DistortionEstimator(VtsCompensator(gmms, mismatch), compensation)
        self._background = VtsCompensator(GmmCompensator(gmms).background(options.num_gaussians), mismatch)

    def __call__(self, utterances: Sequence[Floats]) -> list[Floats]:
        """The cleaned statics of utterances that share a speaker and microphone."""
        for feats in utterances:
            self._prepared(feats)
        distortions = self.estimate_speaker(range(len(utterances)), utterances.__getitem__)
        return [self.clean_if_needed(feats, distortions[number]) for number, feats in enumerate(utterances)]

    def estimate(self, feats: Floats) -> Distortion:
        """Of one utterance's `feats`."""
        return self._estimator.start(self._prepared(feats))

    def estimate_speaker(self, keys: Sequence[Key], features: Callable[[Key], Floats]) -> dict[Key, Distortion]:
        """Distortions with one channel. Bad utterances are left out, and no features are held."""
        estimator, own, lengths = self._estimator, {}, []
        channel = SpeakerChannel(estimator, keys, lambda key: self._prepared(features(key)))
        for key in keys:
            with suppress(UtteranceError):
                feats = self._prepared(features(key))
                own[key] = estimator.using(estimator.compensator, channel.prior_for(key)).start(feats)
                lengths.append(len(feats))
        return dict(zip(own, with_shared_channel([*own.values()], lengths), strict=True))

    def clean_if_needed(self, feats: Floats, distortion: Distortion) -> Floats:
        """Under an estimate. The statics stay as they are if no distortion is evident, or no speech."""
        estimator, prepared = self._estimator, self._prepared(feats)
        if estimator.is_evident(distortion, prepared) and is_speech_evident(prepared, estimator.background, distortion):
            return self.clean(feats, distortion)
        return prepared[:, : self._background.mismatch.num_ceps].copy()

    def clean(self, feats: Floats, distortion: Distortion) -> Floats:
        """The statics of `feats` under a known `distortion`."""
        feats, c = self._prepared(feats), self._background.mismatch.num_ceps
        noisy = self._background.compensated(distortion)
        shifts = (noisy.means - self._background.model.means)[:, :c].astype(np.float32)
        cleaned = feats[:, :c].copy()
        for block in blocks(len(feats)):
            cleaned[block] -= softmax(self._scale * gaussian_loglikes(noisy, feats[block])) @ shifts
        return cleaned

    def _prepared(self, feats: Floats) -> Floats:
        feats = check_features(feats, self._background.dim)
        if not len(feats):
            raise UtteranceError("its features are empty; check its audio")
        return fill_dropouts(feats, self._background.mismatch)
