"""Minimum-mean-square-error VTS enhancement. It needs a model of clean speech, but no stereo data or transcript."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.enhancement.mixtures import blocks, gaussian_loglikes, softmax
from kaldinat.enhancement.stereo import check_features
from kaldinat.errors import UtteranceError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.front_end import count_streams
from kaldinat.features.parts import Features
from kaldinat.log import uncounted
from kaldinat.models.gmm import GmmSet
from kaldinat.options import option, require_type
from kaldinat.recognition.safeguards.chosen import Safeguards
from kaldinat.recognition.safeguards.speaker_channel import Key, SpeakerChannel
from kaldinat.recognition.safeguards.speech_test import SpeechTest

_SAFEGUARDS = "dropouts,priors,clean-word"


@dataclass(frozen=True)
class VtsEnhancementOptions:
    alpha: float = option(1.0, "Phase factor of the mismatch function", above=-1)
    num_gaussians: int = option(256, "Size of the UBM that is clustered from the model", minimum=1)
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
        mismatch = Mismatch(basis, options.alpha, count_streams(len(basis.order), gmms.dim))
        compensation = CompensationOptions(alpha=options.alpha, safeguards=_SAFEGUARDS)
        self._scale = options.posterior_scale
        self._safeguards = Safeguards(VtsCompensator(gmms, mismatch), compensation)
        self._mixture = VtsCompensator(GmmCompensator(gmms).ubm(options.num_gaussians), mismatch)

    def __call__(self, utterances: Sequence[Floats]) -> list[Floats]:
        """The cleaned statics of utterances that share a speaker and microphone."""
        for feats in utterances:
            self._prepared(feats)
        distortions = self.estimate_speaker(range(len(utterances)), utterances.__getitem__)
        return [self.clean_if_needed(feats, distortions[number]) for number, feats in enumerate(utterances)]

    def estimate(self, feats: Floats) -> Distortion:
        """Of one utterance's `feats`."""
        return self._safeguards.estimator().start(self._prepared(feats))

    def estimate_speaker(self, keys: Sequence[Key], features: Callable[[Key], Floats]) -> dict[Key, Distortion]:
        """Distortions with one channel. Bad utterances are left out, and no features are held."""
        channel = SpeakerChannel(self._safeguards.estimator(), keys, lambda key: self._prepared(features(key)))
        distortions = {}
        lengths = []
        for key in keys:
            with suppress(UtteranceError):
                prepared = self._prepared(features(key))
                distortions[key] = self._safeguards.estimator(channel.prior_for(key)).start(prepared)
                lengths.append(len(prepared))
        return dict(zip(distortions, with_shared_channel([*distortions.values()], lengths), strict=True))

    def clean_if_needed(self, feats: Floats, distortion: Distortion) -> Floats:
        """Under an estimate. The statics stay as they are if the safeguards find no distortion, or no speech."""
        features = self._prepared(feats)
        with uncounted():
            is_distorted = self._safeguards.is_distorted(features, distortion)
        if is_distorted and SpeechTest(self._safeguards.ubm).has_speech(features, distortion):
            return self.clean(feats, distortion)
        return features.cepstra.copy()

    def clean(self, feats: Floats, distortion: Distortion) -> Floats:
        """The statics of `feats` under a known `distortion`."""
        features = self._prepared(feats)
        noisy = self._mixture.compensated(distortion)
        shifts = (noisy.means - self._mixture.model.means)[:, : features.num_ceps].astype(np.float32)
        cleaned = features.cepstra.copy()
        for block in blocks(len(features)):
            cleaned[block] -= softmax(self._scale * gaussian_loglikes(noisy, features.streams[block])) @ shifts
        return cleaned

    def _prepared(self, feats: Floats) -> Features:
        feats = check_features(feats, self._mixture.dim)
        if not len(feats):
            raise UtteranceError("its features are empty; check its audio")
        return self._safeguards.features(Features(feats, feats, self._mixture.mismatch.num_ceps))
