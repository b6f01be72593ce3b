"""Recognisers on the tiny system, and on compensators that have no HMMs."""

from dataclasses import replace

import kaldinat
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.parts import Features
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.recognition.safeguards.chosen import Safeguards
from kaldinat.search.decoder import SearchOptions
from kaldinat.search.searches import Decoding
from tests.conftest import TINY

FRONT_END = FrontEnd(kaldinat.MfccOptions())
MODEL = kaldinat.read_model(TINY / "gmm/final.mdl")
DECODING = Decoding.of(kaldinat.read_fst(TINY / "gmm/graph/HCLG.fst"), MODEL.transitions, 0.1, SearchOptions())


def tiny_recogniser(safeguards="all", **options):
    return Recogniser.of(MODEL, FRONT_END, kaldinat.CompensationOptions(safeguards=safeguards, **options))


def heard(samples, dither=1.0):
    return FRONT_END(kaldinat.compute_mfcc(samples, kaldinat.MfccOptions(dither=dither)))


class Estimator:
    """The pipeline's estimation of distortions, on arrays with deltas and on posteriors of pdfs."""

    def __init__(self, compensator, channel_prior=None, **options):
        options = kaldinat.CompensationOptions(**options)
        recogniser = Recogniser(None, compensator, options, Safeguards(compensator, options), options.noise_iters)
        self.recogniser = replace(recogniser, channel_prior=channel_prior)
        self.compensator = compensator

    def features(self, feats):
        return Features(feats, feats, self.compensator.mismatch.num_ceps)

    def start(self, feats):
        return self.recogniser.start(self.features(feats))

    def refine(self, distortion, feats, pdfs, iters):
        return self.recogniser.improved(self.features(feats), distortion, pdfs, iters)
