import shutil
import subprocess

import numpy as np
import pytest

from kaldinat.directories.data import DataDir
from kaldinat.enhancement.stereo import StereoNormaliser
from kaldinat.enhancement.stereo_file import read_stereo_model
from kaldinat.enhancement.stereo_training import StereoOptions
from kaldinat.errors import KaldinatError
from kaldinat.features.mfcc import compute_mfcc
from kaldinat.formats.codecs import INT_VECTOR, MATRIX, VECTOR
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.text import read_keyed
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.recognise.enhance import EnhanceOptions, enhance
from kaldinat.steps.train.stereo import TrainStereoOptions, train_stereo
from tests.conftest import TINY
from tests.support.data_dirs import KEYS, tiny_data, tiny_matrices, tiny_samples, write_files
from tests.support.stereo import rms

CLEAN = tiny_matrices("tables/mfcc.ark")
NOISY = {key: np.column_stack([np.logaddexp(x[:, 0] / 5, 12) * 5, 0.8 * x[:, 1:] + 6]) for key, x in CLEAN.items()}
EXACT = EnhanceOptions(compress=False)
SMALL = StereoOptions(num_gaussians=16, num_environments=1, mean_window=0)
TWO_SPEAKERS = {"utt2spk": "".join(f"{key} {key[0]}\n" for key in KEYS)}


def data_with(folder, feats, files=None):
    write_files(tiny_data(folder), files or {})
    with TableWriter(f"ark,scp:{folder}/feats.ark,{folder}/feats.scp", MATRIX) as writer:
        for key, matrix in feats.items():
            writer.write(key, matrix)
    return folder


def features_of(folder):
    return dict(read_table(folder / "feats.scp", MATRIX))


def distance(first, second):
    return rms(np.concatenate([first[key] - second[key] for key in first]))


@pytest.fixture
def pair(tmp_path):
    return data_with(tmp_path / "clean", CLEAN), data_with(tmp_path / "noisy", NOISY, TWO_SPEAKERS)


@pytest.fixture
def stereo(pair, tmp_path):
    train_stereo(*pair, tmp_path / "stereo", SMALL)
    return tmp_path / "stereo"


def test_the_commands_train_clean_and_decode_with_rotations(pair, tmp_path, run):
    exp, out, gmm = tmp_path / "exp", tmp_path / "out", TINY / "gmm"
    run("kaldinat", "train-stereo", "--num-gaussians=16", "--num-environments=1", "--rotations=2", *pair, exp)
    run("kaldinat", "enhance", exp, pair[1], out)
    assert distance(features_of(out), CLEAN) < 0.5 * distance(NOISY, CLEAN)
    shutil.copy(TINY / "lang/words.txt", shutil.copytree(gmm / "graph", tmp_path / "graph"))
    decode = ["kaldinat", "decode", f"--model={gmm}/final.mdl", f"--rotations={exp}", tmp_path / "graph", out]
    run(*decode, "--compensation=none", tmp_path / "decode")
    assert read_keyed(tmp_path / "decode/hyp.txt") == read_keyed(out / "text")
    assert "--compensation=none" in run(*decode, tmp_path / "refused", fails=True).stderr


@pytest.mark.parametrize(("per_speaker", "jobs"), [(True, 1), (True, 2), (False, 3)])
def test_state_carries_over_within_a_speaker_whatever_the_jobs(pair, tmp_path, per_speaker, jobs):
    train_stereo(*pair, tmp_path / "exp", StereoOptions(num_gaussians=8, num_environments=2))
    options = EnhanceOptions(compress=False, per_speaker=per_speaker)
    enhance(tmp_path / "exp", pair[1], tmp_path / "out", options, jobs=JobOptions(nj=jobs))
    model, found = read_stereo_model(tmp_path / "exp/final.stereo"), features_of(tmp_path / "out")
    for group in [KEYS[:2], KEYS[2:]] if per_speaker else [[key] for key in KEYS]:
        expected = StereoNormaliser(model)(np.concatenate([NOISY[key] for key in group]))
        np.testing.assert_array_equal(np.concatenate([found[key] for key in group]), expected)


def test_training_trims_close_pairs_and_names_the_rest(pair, tmp_path, caplog):
    faulty = {
        KEYS[0]: NOISY[KEYS[0]][:-2],
        KEYS[1]: NOISY[KEYS[1]][:-3],
        KEYS[2]: NOISY[KEYS[2]],
        KEYS[3]: np.nan * NOISY[KEYS[3]],
    }
    noisy = data_with(tmp_path / "faulty", faulty, {"utt2env": "".join(f"{key} {key}\n" for key in KEYS)})
    train_stereo(pair[0], noisy, tmp_path / "exp", SMALL)
    assert [key for key in KEYS if f"Skipping utterance {key}" in caplog.text] == [KEYS[1], KEYS[3]]
    assert read_stereo_model(tmp_path / "exp/final.stereo").noisy.num_pdfs == 2  # from utt2env


def test_max_frames_bounds_the_utterances_held(pair, tmp_path):
    train_stereo(*pair, tmp_path / "exp", StereoOptions(), TrainStereoOptions(max_frames=1))
    assert read_stereo_model(tmp_path / "exp/final.stereo").noisy.num_pdfs == 1


def test_pd_memlin_takes_its_classes_from_alignments(pair, tmp_path):
    options = StereoOptions(method="pd-memlin", num_gaussians=1, num_environments=1)
    with pytest.raises(KaldinatError, match="--ali-dir"):
        train_stereo(*pair, tmp_path / "exp", options)
    ali_dir = shutil.copytree(TINY / "gmm", tmp_path / "ali")
    shutil.copy(TINY / "lang/phones.txt", ali_dir)
    train_stereo(*pair, tmp_path / "exp", options, TrainStereoOptions(ali_dir=str(ali_dir)))
    alignments = list(dict(read_table(TINY / "gmm/ali.txt", INT_VECTOR)).values())
    phones = set(read_model(TINY / "gmm/final.mdl").transitions.phone_of_id[np.concatenate(alignments)])
    assert read_stereo_model(tmp_path / "exp/final.stereo").noisy.num_gaussians == len(phones)


@pytest.mark.parametrize("norm_means", ["false", "true"])
def test_vts_sees_through_a_microphone_and_reports_it(tmp_path, rng, norm_means):
    exp = write_files(tmp_path / "exp", {"cmvn_opts": f"--norm-means={norm_means}"})
    shutil.copy(TINY / "gmm/final.mdl", exp)
    shift, outputs = np.linspace(-8, 8, 13), []
    # The priors give way where there is enough speech, and a noise that can be heard.
    heard = {key: tiny_samples(key) + rng.normal(0, 300, len(tiny_samples(key))) for key in KEYS}
    long = {key: np.tile(compute_mfcc(samples), (10, 1)) for key, samples in heard.items()}
    for name, offset in ("plain", 0), ("shifted", shift):
        data = data_with(tmp_path / name, {key: feats + offset for key, feats in long.items()}, TWO_SPEAKERS)
        enhance(exp, data, data / "out", EXACT)
        vectors = [dict(read_table(data / f"out/{kind}.scp", VECTOR)) for kind in ("noise", "channel")]
        outputs.append([features_of(data / "out"), *vectors])
    (feats, noise, channel), (shifted_feats, shifted_noise, shifted_channel) = outputs
    assert distance(feats, shifted_feats) < 0.5
    for key in KEYS:
        assert rms(shifted_channel[key] - channel[key] - shift) < 0.5
        np.testing.assert_allclose(shifted_noise[key] - noise[key], shift, atol=0.5)
    assert (channel[KEYS[0]] == channel[KEYS[1]]).all()
    assert (channel[KEYS[1]] != channel[KEYS[2]]).all()
    assert [(key, snr.shape) for key, snr in read_table(data / "out/snr.scp", VECTOR)] == [(key, (1,)) for key in KEYS]


@pytest.fixture
def with_bad_utterance(tmp_path):
    files = {
        "segments": "".join(f"{key} {key} 0 1\n" for key in KEYS),
        "spk2gender": "".join(f"{key[:2]} {key[0]}\n" for key in KEYS),
    }
    data = data_with(tmp_path / "bad", NOISY | {KEYS[1]: np.nan * NOISY[KEYS[1]]}, files)
    enhance(TINY / "gmm", data, tmp_path / "out")
    return data, tmp_path / "out"


def test_a_bad_utterance_leaves_every_table_and_a_rerun_leaves_nothing_stale(with_bad_utterance, stereo):
    data, out = with_bad_utterance
    kept = [KEYS[0], *KEYS[2:]]
    for name in "feats.scp", "utt2spk", "text", "wav.scp", "segments", "utt2num_frames", "snr.scp":
        assert list(read_keyed(out / name)) == kept
    for name in "cmvn.scp", "spk2utt", "spk2gender":
        assert list(read_keyed(out / name)) == [key[:2] for key in kept]
    np.testing.assert_allclose(DataDir(out).cmvn_stats("m1")[0, :-1], features_of(out)["m1-00"].sum(axis=0), rtol=1e-4)
    (data / "segments").unlink()
    enhance(stereo, data, out)
    assert not {"segments", "snr.scp"} & {path.name for path in out.iterdir()}


def test_kaldi_accepts_the_directory(kaldi_root, with_bad_utterance):
    _, out = with_bad_utterance
    subprocess.run(["utils/validate_data_dir.sh", out], cwd=kaldi_root / "egs/wsj/s5", check=True)
    tables = [f"--utt2spk=ark:{out}/utt2spk", f"scp:{out}/cmvn.scp", f"scp:{out}/feats.scp", f"ark:{out}/check.ark"]
    subprocess.run(["apply-cmvn", *tables], check=True)
    assert len(list(read_table(out / "check.ark", MATRIX))) == 3


def test_bad_requests_name_their_cause_and_write_no_features(pair, stereo, tmp_path):
    out, narrow = tmp_path / "out", data_with(tmp_path / "narrow", {key: x[:, :5] for key, x in NOISY.items()})
    lda = write_files(tmp_path / "lda", {"final.mat": "[ 1 ]", "final.mdl": (TINY / "gmm/final.mdl").read_bytes()})
    for arguments, message in [
        ((stereo, pair[1], pair[1]), "is the input"),
        ((tmp_path, pair[1], out), "neither"),
        ((TINY / "sgmm", pair[1], out), "SGMM"),
        ((lda, pair[1], out), "LDA"),
        ((stereo, narrow, out), "front end"),
        ((TINY / "gmm", narrow, out), "dimension"),
    ]:
        with pytest.raises(KaldinatError, match=message):
            enhance(*arguments)
        assert not (out / "feats.scp").exists()
    with pytest.raises(KaldinatError, match="share no utterance"):
        train_stereo(data_with(tmp_path / "other", {"x": CLEAN[KEYS[0]]}), pair[1], out)


def test_cleaned_features_follow_those_of_append_to(pair, stereo, tmp_path, rng, caplog):
    first = {key: rng.normal(size=(len(feats), 40)).astype(np.float32) for key, feats in NOISY.items()}
    first["m3-00"] = first["m3-00"][:-1]
    hires = data_with(tmp_path / "hires", first)
    enhance(stereo, pair[1], tmp_path / "alone", EXACT)
    enhance(stereo, pair[1], tmp_path / "both", EnhanceOptions(compress=False, append_to=str(hires)))
    alone, both = features_of(tmp_path / "alone"), features_of(tmp_path / "both")
    assert list(both) == list(read_keyed(tmp_path / "both/utt2spk")) == KEYS[:3]
    assert all(np.array_equal(both[key], np.hstack([first[key], alone[key]])) for key in both)
    assert "m3-00" in caplog.text and "same frame length and shift" in caplog.text
    with pytest.raises(KaldinatError, match="is the input"):
        enhance(stereo, pair[1], hires, EnhanceOptions(append_to=str(hires)))
