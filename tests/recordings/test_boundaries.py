"""Against signals whose changes are known to the sample."""

import numpy as np
import pytest
from scipy.signal import lfilter

from kaldinat.features.basis import CepstralBasis
from kaldinat.features.blocks import frames_of
from kaldinat.features.fine_spectra import STEPS, mel_energies
from kaldinat.features.mfcc import frame_offset
from kaldinat.features.options import MfccOptions
from kaldinat.recordings.boundaries import refine_boundaries
from kaldinat.search.ctm import Span, ctm_lines


def analysed(samples, options):
    return frames_of([samples], int(options.sample_frequency), options, None, True)


@pytest.mark.parametrize("snip_edges", [True, False])
def test_a_click_is_loudest_in_the_frame_and_step_that_stand_for_its_time(snip_edges):
    options = MfccOptions(snip_edges=snip_edges)
    for sample in range(3003, 3400, 37):
        frames = analysed(3e4 * np.eye(1, 8000, sample)[0], options)
        frame = (sample / 16000 - frame_offset(options)) / 0.01
        assert abs(frames.statics[:, 0].argmax() + 0.5 - frame) <= 0.55
        assert abs(mel_energies(frames.spectra).sum(axis=1).argmax() + 0.5 - STEPS * frame) <= 1


def test_the_spectra_are_on_the_scale_of_the_cepstra(rng):
    options = MfccOptions(num_ceps=23)
    frames = analysed(300 * rng.normal(size=64000), options)
    coarse = np.exp(frames.statics @ CepstralBasis.from_options(options).inverse.T).mean(axis=0)
    assert np.abs(np.log(mel_energies(frames.spectra).mean(axis=0) / coarse))[2:].max() < 0.3


@pytest.mark.parametrize("options", [MfccOptions(), MfccOptions(snip_edges=False, sample_frequency=8000)])
def test_boundaries_that_are_frames_off_come_to_the_changes(rng, options):
    rate = options.sample_frequency
    lengths = rng.integers(0.08 * rate, 0.15 * rate, 30)
    phones = [lfilter([1], [1, 0.8 * (-1) ** n], 1000 * rng.normal(size=size)) for n, size in enumerate(lengths)]
    frames = analysed(np.concatenate(phones), options)
    true = (np.cumsum(lengths)[:-1] / rate - frame_offset(options)) / 0.01
    rough = np.r_[0, np.round(true).astype(int) + rng.choice([-2, -1, 1, 2], len(true)), len(frames.statics)]
    refined = refine_boundaries(STEPS * rough, mel_energies(frames.spectra), 0.0, 0.0) / STEPS
    assert np.abs(refined[1:-1] - true).mean() < 0.25


def test_in_noise_a_sound_is_taken_to_start_before_it_shows():
    """Its level rises evenly, and is halfway at step 100. The noise hides the lower part of the rise."""
    levels = np.interp(np.arange(200) + 0.5, [90, 110], [6, 12])[:, None] + np.zeros(23)
    noise = np.full(23, np.exp(9))
    knowing, blind = (refine_boundaries(np.array([0, 100, 200]), np.exp(levels) + noise, n, 0)[1] for n in (noise, 0.0))
    assert abs(knowing - 100) < abs(blind - 100) - 1


def test_phones_keep_their_order_and_some_length(rng):
    edges = STEPS * np.cumsum([0, *rng.integers(1, 4, 200)])
    refined = refine_boundaries(edges, np.exp(8 * rng.random((edges[-1], 23))), 0.0, 0.5)
    assert np.diff(refined).min() > 0.1 and (refined[[0, -1]] == edges[[0, -1]]).all()
    assert refine_boundaries(edges[:2], np.ones((edges[1], 23)), 0.0, 0).tolist() == edges[:2].tolist()


def test_a_ctm_has_no_gaps_after_the_offset():
    lines = ctm_lines("u", [Span(1, 0, 21), Span(1, 21, 27)], {1: "a"}, 0.01, 0.0075)
    assert lines == "u 1 0.000 0.218 a\nu 1 0.218 0.270 a\n"
