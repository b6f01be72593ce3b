import kaldi_native_fbank
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from kaldinat.errors import KaldinatError
from kaldinat.features.mfcc import compute_mfcc
from kaldinat.features.options import WINDOWS, MfccOptions
from kaldinat.features.resampling import resample_as_kaldi
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.configs import format_options
from kaldinat.formats.tables import read_table
from tests.support.data_dirs import tiny_matrices, tiny_samples

CHANGES = [
    {"num_mel_bins": 40, "num_ceps": 20, "low_freq": 64.0, "high_freq": -400.0},
    {"cepstral_lifter": 0.0},
    {"htk_compat": True},
    {"snip_edges": False},
    {"round_to_power_of_two": False, "remove_dc_offset": False, "preemphasis_coefficient": 0.0},
    {"sample_frequency": 8000.0, "frame_length": 32.0, "frame_shift": 12.5},
    {"sample_frequency": 22050.0},
    *({"window_type": window} for window in WINDOWS),
]


def test_kaldis_own_features():
    for key, expected in tiny_matrices("tables/mfcc.ark").items():
        assert_allclose(compute_mfcc(tiny_samples(key), MfccOptions(dither=0)), expected, atol=1e-3)


@pytest.mark.parametrize("changes", CHANGES, ids=str)
def test_options_against_kaldi_native_fbank(changes):
    theirs = kaldi_native_fbank.MfccOptions()
    theirs.use_energy, theirs.frame_opts.dither, theirs.mel_opts.num_bins = False, 0, 23
    names = {"num_mel_bins": "num_bins", "preemphasis_coefficient": "preemph_coeff", "sample_frequency": "samp_freq"}
    names |= {"frame_length": "frame_length_ms", "frame_shift": "frame_shift_ms"}
    for ours, value in changes.items():
        name = names.get(ours, ours)
        setattr(next(part for part in (theirs, theirs.frame_opts, theirs.mel_opts) if hasattr(part, name)), name, value)
    computer = kaldi_native_fbank.OnlineMfcc(theirs)
    computer.accept_waveform(theirs.frame_opts.samp_freq, tiny_samples().tolist())
    computer.input_finished()
    expected = [computer.get_frame(frame) for frame in range(computer.num_frames_ready)]
    assert_allclose(compute_mfcc(tiny_samples(), MfccOptions(dither=0, **changes)), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("rate", "changes"),
    [
        (16000, {"vtln_warp": 0.9, "subtract_mean": True}),
        (16000, {"vtln_warp": 1.15, "htk_compat": True}),
        (44100, {"allow_downsample": True}),
        (8000, {"allow_upsample": True}),
    ],
)
def test_warping_and_resampling_against_kaldi(kaldi, run, tmp_path, rate, changes):
    options = MfccOptions(dither=0, **changes)
    soundfile.write(tmp_path / "a.wav", tiny_samples(), rate)
    (tmp_path / "conf").write_text(format_options(options))
    run("compute-mfcc-feats", "--config=conf", "scp:echo a a.wav |", "ark:out", cwd=tmp_path)
    samples = tiny_samples() if rate == 16000 else resample_as_kaldi(tiny_samples().astype(np.float32), rate, 16000)
    assert_allclose(compute_mfcc(samples, options), dict(read_table(tmp_path / "out", MATRIX))["a"], atol=0.01)


@pytest.mark.parametrize("rate", [8000, 44100])
def test_resampling_keeps_a_tone(rate):
    def tone(rate):
        return np.sin(2 * np.pi * 440 * np.arange(rate) / rate)

    assert_allclose(resample_as_kaldi(tone(rate), rate, 16000)[50:-50], tone(16000)[50:-50], atol=2e-3)


def test_dither_is_seeded_and_has_the_stated_level(rng):
    silence = np.zeros(32000)
    dithered = compute_mfcc(silence, MfccOptions(dither=3), seed=1)
    assert_array_equal(dithered, compute_mfcc(silence, MfccOptions(dither=3), seed=1))
    assert not np.array_equal(dithered, compute_mfcc(silence, MfccOptions(dither=3), seed=2))
    noise = compute_mfcc(3 * rng.normal(size=32000), MfccOptions(dither=0))
    assert dithered[:, 0].mean() == pytest.approx(noise[:, 0].mean(), abs=0.2)


@pytest.mark.parametrize(
    ("length", "snipped", "reflected"), [(0, 0, 0), (79, 0, 0), (80, 0, 1), (399, 0, 2), (400, 1, 3)]
)
def test_short_digital_silence(length, snipped, reflected):
    for snip_edges, frames in ((True, snipped), (False, reflected)):
        feats = compute_mfcc(np.zeros(length), MfccOptions(dither=0, snip_edges=snip_edges))
        assert feats.shape == (frames, 13)
        assert np.isfinite(feats).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"high_freq": 9000}, "--high-freq"),
        ({"frame_length": 0.025}, "in milliseconds"),
        ({"vtln_warp": 0.9, "vtln_low": 10}, "--vtln-low"),
    ],
)
def test_impossible_options(changes, message):
    with pytest.raises(KaldinatError, match=message):
        compute_mfcc(np.zeros(1000), MfccOptions(**changes))
