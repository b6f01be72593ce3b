from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kaldinat
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.parts import Features
from kaldinat.models.accumulator import Origin
from kaldinat.models.posteriors import Posteriors
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.search.decoder import LatticeOptions
from kaldinat.search.searches import Decoding
from kaldinat.training.discriminative import Aligned, MmiAccumulation, MmiOptions, frame_weights


def test_shared_weight_cancels_and_doubtful_frames_count_for_the_likelihood_alone():
    frames, ids = np.array([[0, 1, 1, 2], [5, 5, 7, 7]], np.int32)
    competing = Posteriors(3, frames, ids, np.array([1, 0.25, 0.75, 1], np.float32))
    reference, rivals = frame_weights(np.full(3, 5, np.int32), competing, 0.1)
    assert_allclose(reference.weights, [0.1, 0.85, 0.1])
    assert (rivals.frames.tolist(), rivals.ids.tolist(), rivals.weights.tolist()) == ([1], [7], [0.75])


def test_the_gradient_is_that_of_the_criterion(tiny, rng):
    model, compensation = kaldinat.read_model("gmm/final.mdl"), kaldinat.CompensationOptions()
    front_end, options = FrontEnd(kaldinat.MfccOptions()), MmiOptions(acwt=0.002, ml_weight=0)
    _, feats = next(kaldinat.read_table("ark:tables/feats.ark", kaldinat.MATRIX))

    def recogniser(gmms):
        return Recogniser.of(replace(model, pdfs=gmms), front_end, compensation)

    features = Features(feats, feats, 13)
    search = Decoding.of(kaldinat.read_fst("gmm/graph/HCLG.fst"), model.transitions, 0.002, LatticeOptions(30))
    result = recogniser(model.pdfs).recognise(search, features)

    def accumulate(gmms):
        accumulation = MmiAccumulation(own := recogniser(gmms), Origin(), options)
        accumulation.add_lattice(own, Aligned(features, result.path.alignment, result.distortion), result.lattice)
        accumulation.settle()
        return accumulation.accumulator

    gradient = options.acwt * accumulate(model.pdfs).stats.mean_gradient
    step = 0.01 * np.sign(gradient) * np.sqrt(model.pdfs.variances)
    up, down = (accumulate(replace(model.pdfs, means=model.pdfs.means + sign * step)).loglike for sign in (1, -1))
    assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.05)
    assert up > down
