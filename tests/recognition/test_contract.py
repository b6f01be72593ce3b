"""Every method of compensation keeps the same contract on every front end.

Each system is the tiny one, with its model moved to the front end's features.
"""

import re
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import kaldinat
from kaldinat.compensation import methods
from kaldinat.features.energy import energy_map
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.options import CmvnOptions
from kaldinat.models.accumulator import Origin
from kaldinat.models.posteriors import Posteriors
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.gmm.update import GmmUpdateOptions, update_gmms
from tests.support.data_dirs import tiny_samples
from tests.support.projected import PROJECTION, SCALE, SHIFT, projected_model
from tests.support.recognisers import DECODING, FRONT_END, MODEL

MFCC = kaldinat.MfccOptions()
SPEECH = tiny_samples("m1-00")
WORDS = [2, 3]
FMLLR = np.column_stack([np.diag(SCALE), SHIFT])


def deltas(options, statics):
    return Recogniser.of(MODEL, FRONT_END, options), FRONT_END(statics)


def mean_normalisation(options, statics):
    """The model was trained on speech whose mean is that of the clean utterance."""
    mean = kaldinat.compute_mfcc(SPEECH).mean(axis=0)
    front_end = FrontEnd(MFCC, CmvnOptions(norm_means=True))
    model = projected_model(1, np.append(-mean, np.zeros(26)))
    return Recogniser.of(model, front_end, options), front_end(statics - statics.mean(axis=0))


def energy(options, statics):
    matrix = energy_map(FRONT_END.basis)
    streams = np.kron(np.eye(3), matrix)
    gmms = replace(MODEL.pdfs, means=MODEL.pdfs.means @ streams.T, variances=MODEL.pdfs.variances @ streams.T**2)
    front_end = FrontEnd(replace(MFCC, use_energy=True)).for_model(39)
    return Recogniser.of(replace(MODEL, pdfs=gmms), front_end, options), front_end((statics @ matrix.T).astype("f"))


def lda(options, statics):
    front_end = FrontEnd(MFCC, projection=PROJECTION)
    return Recogniser.of(projected_model(), front_end, options), front_end(statics)


def sat(options, statics):
    front_end = FRONT_END.projected(39)
    recogniser = Recogniser.of(projected_model(), front_end, options)
    return recogniser.transformed(FMLLR), front_end(statics).transformed(FMLLR)


def pitch(options, statics):
    is_cepstrum = np.arange(48) % 16 < 13
    means = np.zeros((MODEL.pdfs.num_gaussians, 48))
    variances = np.full_like(means, 0.1)
    means[:, is_cepstrum] = MODEL.pdfs.means
    variances[:, is_cepstrum] = MODEL.pdfs.variances
    model = replace(MODEL, pdfs=replace(MODEL.pdfs, means=means, variances=variances))
    front_end = FRONT_END.for_model(48)
    tracks = np.random.default_rng(0).normal(0, 0.3, (len(statics), 3))
    return Recogniser.of(model, front_end, options), front_end(np.hstack([statics, tracks], dtype="f"))


@pytest.fixture(params=[*methods.METHODS, "pdf"])
def options(request, monkeypatch):
    """The method pdf is added as the manual says."""
    if request.param != "pdf":
        return kaldinat.CompensationOptions(request.param)
    manual = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
    (name, code), (_, line) = re.findall(r"^```py\n# (kaldinat/\S+)\.py\n(.*?)^```", manual, re.M | re.S)
    module = ModuleType(name.replace("/", "."))
    exec(code, vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(methods.COMPENSATORS, *eval(f"{{{line}}}").popitem())
    options = kaldinat.CompensationOptions()
    object.__setattr__(options, "compensation", "pdf")  # the choices were read when the table had no such line
    return options


@pytest.fixture(params=[deltas, mean_normalisation, energy, lda, sat, pitch])
def system(request):
    return request.param


def in_noise(level):
    return kaldinat.compute_mfcc(SPEECH + np.random.default_rng(1).normal(0, level, len(SPEECH)))


def test_clean_speech_is_recognised(system, options):
    recogniser, features = system(options, in_noise(0))
    assert recogniser.recognise(DECODING, recogniser.prepared(features)).path.words.tolist() == WORDS


def test_noisy_speech_is_recognised_and_fitted_better_than_without_compensation(system, options):
    recogniser, features = system(options, in_noise(700))
    plain, _ = system(kaldinat.CompensationOptions("none"), in_noise(700))
    result = recogniser.recognise(DECODING, recogniser.prepared(features))
    gain = result.path.loglikes.mean() - plain.recognise(DECODING, features).path.loglikes.mean()
    if options.compensates:
        assert result.path.words.tolist() == WORDS and gain > 5
    else:
        assert gain == 0


def test_some_pdfs_score_as_they_do_among_all(system, options):
    recogniser, features = system(options, in_noise(700))
    distortion = recogniser.start(features)
    pdfs = np.array([1, 7, 20])
    some, every = (recogniser.compensator.scorer(distortion, each).loglikes(features.scored) for each in (pdfs, None))
    np.testing.assert_allclose(some, every[:, pdfs], rtol=1e-3)


def test_a_step_of_training_raises_the_likelihood(system, options):
    recogniser, features = system(options, in_noise(300))
    result = recogniser.recognise(DECODING, features)
    posteriors = Posteriors.from_alignment(result.path.alignment)

    def accumulated(recogniser):
        accumulation = Accumulation(recogniser, Origin())
        accumulation.add(replace(recogniser, noise_iters=0), features, posteriors, result.distortion)
        return accumulation.accumulator

    before = accumulated(recogniser)
    update = GmmUpdateOptions("m", min_gaussian_occupancy=1, remove_low_count_gaussians=False)
    compensator = recogniser.compensator
    gmms = update_gmms(compensator.model, before.stats, update)
    trained = compensator.with_gmms(gmms)
    assert accumulated(replace(recogniser, compensator=trained)).loglike > before.loglike + len(features)
