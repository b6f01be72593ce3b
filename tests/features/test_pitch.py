import itertools

import numpy as np
import pytest
import soundfile

from kaldinat._kernels.features import smooth_path
from kaldinat.features.blocks import frames_of, resampled
from kaldinat.features.mfcc import compute_mfcc, count_frames
from kaldinat.features.options import MfccOptions
from kaldinat.features.pitch import PitchOptions, compute_pitch
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.tables import read_table
from tests.support.data_dirs import KEYS, tiny_samples


def test_the_path_is_the_best_of_all(rng):
    for penalty in 0.01, 0.2, 3.0:
        costs = rng.random((5, 5), np.float32)
        paths = np.array(list(itertools.product(range(5), repeat=5)))
        totals = costs[np.arange(5), paths].sum(axis=1) + penalty * np.square(np.diff(paths)).sum(axis=1)
        assert smooth_path(costs, penalty).tolist() == paths[totals.argmin()].tolist()


def test_a_gliding_tone_is_followed():
    hertz = np.linspace(120, 240, 16000)
    samples = 3000 * sum(np.sin(harmonic * 2 * np.pi * hertz.cumsum() / 16000) for harmonic in (1, 2, 3))
    pitch = compute_pitch(samples, 98, MfccOptions(), PitchOptions(features=("raw",)))
    np.testing.assert_allclose(np.exp(pitch[:95, 0]), hertz[200::160][:95], rtol=0.02)


@pytest.mark.parametrize(("snip_edges", "max_f0"), [(True, 400), (False, 800)])
def test_it_is_kaldis(kaldi, tmp_path, snip_edges, max_f0):
    samples, mfcc = np.concatenate([tiny_samples(key) for key in KEYS]), MfccOptions(snip_edges=snip_edges)
    soundfile.write(tmp_path / "a.wav", samples, 16000)
    command = (
        f"echo a {tmp_path}/a.wav | compute-and-process-kaldi-pitch-feats --snip-edges={str(snip_edges).lower()} "
        f"--max-f0={max_f0} --delta-pitch-noise-stddev=0 scp:- ark:- |"
    )
    ((_, kaldis),) = read_table(f"ark:{command}", MATRIX)
    ours = compute_pitch(samples, count_frames(len(samples), mfcc), mfcc, PitchOptions(max_f0=max_f0))
    assert ours.shape == kaldis.shape
    assert (np.abs(ours - kaldis) < 0.02).all(axis=1).mean() > 0.97


@pytest.mark.parametrize("snip_edges", [True, False])
def test_blocks_give_the_features_of_the_whole(rng, snip_edges):
    samples, options = rng.normal(0, 1000, 16000 * 65 + 77), MfccOptions(dither=0, snip_edges=snip_edges)
    blocks = np.split(samples, np.sort(rng.integers(len(samples), size=9)))
    statics = frames_of(blocks, 16000, options, None, with_spectra=False).statics
    np.testing.assert_allclose(statics, compute_mfcc(samples, options), atol=1e-3)


def test_resampled_blocks_join_without_a_seam():
    def tone(rate):
        return np.sin(2 * np.pi * 1000 * np.arange(45 * rate) / rate)

    found = np.concatenate(list(resampled(np.array_split(tone(44100), 7), 44100, 16000)))
    np.testing.assert_allclose(found[100:-100], tone(16000)[100:-100], atol=1e-3)
