import shutil
from pathlib import Path

import numpy as np
import pytest

from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import KaldinatError
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.sgmm import read_ubm
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.text import read_keyed
from kaldinat.jobs.job import JobOptions
from kaldinat.passes.setup import TrainingSetup
from kaldinat.steps.train.sgmm2 import TrainSgmmOptions, train_sgmm2
from kaldinat.steps.train.sgmm2_nat import TrainSgmmNatOptions, train_sgmm2_nat
from tests.support.data_dirs import tiny_data


@pytest.fixture
def data(tiny, tmp_path):
    return tiny_data(tmp_path / "data", features=True)


def loglikes(exp):
    return np.loadtxt(exp / "train_log.tsv", skiprows=1)[:, 1]


def test_from_a_gmm_system_to_nat_decoding_and_alignment(tiny, tmp_path, data, run):
    plain, nat = tmp_path / "sgmm", tmp_path / "nat"
    options = "--nj=1", "--num-iters=8", "--realign-iters=7", "--phn-dim=6"
    run("kaldinat", "train-sgmm2", *options, 3, 100, data, "lang", "gmm", plain)
    sgmm = read_model(plain / "final.mdl").pdfs
    assert (sgmm.num_components, sgmm.phone_dim, sgmm.num_groups) == (3, 6, sgmm.num_pdfs)
    assert loglikes(plain)[-1] > loglikes(plain)[3] + 1 > loglikes(plain)[0] + 2

    run(
        "kaldinat",
        "train-sgmm2-nat",
        "--nj=1",
        "--num-iters=4",
        "--round-iters=2",
        "--realign-iters=2",
        data,
        "lang",
        plain,
        nat,
    )
    assert loglikes(nat)[-1] > loglikes(nat)[0]
    np.testing.assert_allclose(read_ubm(nat / "final.ubm").covariances, read_model(nat / "final.mdl").pdfs.covariances)

    (graph := tmp_path / "graph").mkdir()
    for name in ("gmm/graph/HCLG.fst", "lang/words.txt"):
        shutil.copy(name, graph)
    run("kaldinat", "decode", "--nj=1", graph, data, nat / "decode")
    assert read_keyed(nat / "decode/hyp.txt") == read_keyed(data / "text")
    run("kaldinat", "align", "--nj=1", data, "lang", nat, tmp_path / "ali")
    assert len(dict(read_table(tmp_path / "ali/ali.1.gz", INT_VECTOR))) == 4


@pytest.fixture
def kaldi_sgmm(tiny, tmp_path):
    source = shutil.copytree(tiny / "sgmm", tmp_path / "source")
    shutil.copy(tiny / "gmm/cmvn_opts", source)
    with TableWriter(source / "ali.1.gz", INT_VECTOR) as writer:
        for key, alignment in read_table("ark:sgmm/ali.txt", INT_VECTOR):
            writer.write(key, alignment)
    return source


def nat_setup(data, source, exp):
    return TrainingSetup(data, Path("lang"), source, exp, Path("data/mfcc.conf"), CompensationOptions())


def test_nat_from_kaldis_directory_does_not_depend_on_the_jobs(tmp_path, data, kaldi_sgmm):
    setup, models = nat_setup(data, kaldi_sgmm, tmp_path / "nat"), []
    for count in (1, 2):
        train_sgmm2_nat(setup, TrainSgmmNatOptions(num_iters=1), JobOptions(count))
        models.append(read_model(tmp_path / "nat/final.mdl").pdfs)
    assert models[0].speaker_dim == 0  # it started from final.alimdl
    np.testing.assert_allclose(models[0].covariances, models[1].covariances, rtol=1e-2, atol=1e-2)
    np.testing.assert_allclose(models[0].ubm.means, models[1].ubm.means, atol=1e-2)


def test_the_wrong_kind_of_source_is_refused(tiny, tmp_path, data, kaldi_sgmm):
    exp, lang = tmp_path / "exp", tiny / "lang"
    with pytest.raises(KaldinatError, match="holds no SGMM"):
        train_sgmm2_nat(nat_setup(data, tiny / "gmm", exp))
    with pytest.raises(KaldinatError, match="already holds an SGMM"):
        train_sgmm2(4, 100, data, lang, kaldi_sgmm, exp)
    with pytest.raises(KaldinatError, match="later --realign-iters"):
        train_sgmm2(4, 100, data, lang, tiny / "gmm", exp, TrainSgmmOptions(realign_iters="2"))
    assert not exp.exists()
