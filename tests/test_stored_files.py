"""What earlier releases wrote still opens. Add a folder for a new version, and never rewrite these."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldinat
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.corpus.bigram import bigram_arpa
from kaldinat.directories.decode import DecodeResults
from kaldinat.directories.model import read_transforms, trained_options
from kaldinat.directories.ownership import maker_of, require_apart
from kaldinat.formats.front_end import was_trained_with_fmllr
from kaldinat.formats.lexicon import read_lexicon
from kaldinat.formats.models.accumulator import read_accumulator
from kaldinat.formats.models.acoustic import read_ordinary_model
from kaldinat.formats.records import read_record
from kaldinat.passes.speakers import SpeakerOptions
from kaldinat.recordings.pronunciation.pronouncer import PronunciationOptions
from tests.support.corpora import LEXICON, TEXT, tiny_corpus
from tests.support.data_dirs import tiny_data

V1 = Path(__file__).parent / "data/stored/1"
V2 = Path(__file__).parent / "data/stored/2"  # in its records, /recipe stands for the working directory
pytestmark = pytest.mark.usefixtures("tiny")


@pytest.mark.parametrize(("kind", "model"), [("gmm", "gmm/final.mdl"), ("sgmm", "sgmm/final.alimdl")])
def test_accumulators_still_fit_their_models(run, tmp_path, kind, model):
    accumulator = read_accumulator(V1 / f"{kind}.acc.gz", kaldinat.read_model(model).pdfs)
    assert accumulator.frames == accumulator.transition_counts.sum() == 96
    program = {"gmm": "gmm-nat-est", "sgmm": "sgmm2-nat-est"}[kind]
    run(program, "--compensation=vts", "--alpha=1", model, V1 / f"{kind}.acc.gz", tmp_path / "mdl")


def test_distortions_and_speakers():
    key, matrix = next(kaldinat.read_table(V1 / "noise.1.ark", kaldinat.MATRIX))
    assert key == "f2-00"
    assert np.array_equal(kaldinat.Distortion.from_matrix(matrix, 39).to_matrix(), matrix)
    ((speaker, transform),) = read_transforms(V1, 39)
    assert speaker == "f2"
    assert np.allclose(transform.linear.diagonal(), SpeakerTransform.identity(39).linear.diagonal(), atol=0.5)


def test_a_file_with_two_models_gives_both():
    path = V1.with_name("3") / "final.mdl"
    assert set(read_ordinary_model(path).pdfs.means.ravel()) == {1}
    assert set(kaldinat.read_model(path).pdfs.means.ravel()) == {2}


def test_records():
    assert trained_options(V1) == kaldinat.CompensationOptions(compensation="vts", alpha=1.0, num_classes=256)
    assert trained_options(V1, SpeakerOptions).adapt == "speaker"
    assert read_record(V1 / "decode.json")["model"] == "/recipe/exp/nat/final.mdl"


def test_stereo_models_clean_as_they_did():
    _, feats = next(kaldinat.read_table("ark:tables/mfcc.ark", kaldinat.MATRIX))
    cleaned = kaldinat.StereoNormaliser(kaldinat.read_stereo_model(V1 / "final.stereo"))(feats)
    assert cleaned[40, :3] == pytest.approx([82.19936, 8.845957, 2.3688033], abs=1e-3)


def test_the_files_of_the_published_methods(run, tmp_path):
    folder = V1.with_name("published")
    assert trained_options(folder) == kaldinat.CompensationOptions(as_published="kalinli")
    run("gmm-nat-est", "--as-published=kalinli", "gmm/final.mdl", folder / "gmm.acc.gz", tmp_path / "mdl")
    model = kaldinat.read_stereo_model(folder / "final.stereo")
    assert model.published and model.rotations[0].blocks.shape == (1, 39, 39)


def test_a_whole_experiment_decodes_aligns_reports_and_trains_on(run, tmp_path):
    exp, data = shutil.copytree(V1 / "exp", tmp_path / "exp"), tiny_data(tmp_path / "data", features=True)
    shutil.copy("lang/words.txt", shutil.copytree("gmm/graph", tmp_path / "graph"))
    (exp / "decode/data").symlink_to(data)
    assert " 0.0 " in run("kaldinat", "report", "--html=", exp / "decode").stdout
    for flags in [], [f"--transform-dir={exp}/decode"], ["--adapt=utterance"]:
        run("kaldinat", "decode", *flags, tmp_path / "graph", data, exp / "again")
        assert (exp / "again/hyp.txt").read_text() == (exp / "decode/hyp.txt").read_text()
    run("kaldinat", "align", data, "lang", exp, tmp_path / "ali")
    assert len((tmp_path / "ali/words.ctm").read_text().splitlines()) == 8
    for step in "train-nat", "train-nat-mmi":
        run("kaldinat", step, "--num-iters=1", data, "lang", exp, tmp_path / step)
        assert trained_options(tmp_path / step, SpeakerOptions).adapt == "speaker"


def test_a_released_directory_can_be_written_again(run, tmp_path):
    exp, data = shutil.copytree(V1 / "exp", tmp_path / "exp"), tiny_data(tmp_path / "data", features=True)
    shutil.copy("lang/words.txt", shutil.copytree("gmm/graph", tmp_path / "graph"))
    run("kaldinat", "decode", "--adapt=none", tmp_path / "graph", data, exp / "decode")
    assert not (exp / "decode/speakers.1.ark").exists()
    run("kaldinat", "train-nat", "--num-iters=1", data, "lang", V1 / "exp", exp)


def test_a_steps_record_still_names_its_maker_and_source():
    record = read_record(V1 / "step/.train-nat.json")
    assert maker_of(V1 / "step") == "train-nat"
    assert (record["directory"], record["setup"]["ali_dir"]) == ("/recipe", "exp/tri")


@pytest.fixture
def recipe(tmp_path, monkeypatch, run):
    """The second release's results beside their inputs, as the working directory. Runs a kaldinat step."""
    monkeypatch.chdir(shutil.copytree(V2, tmp_path / "recipe"))
    for record in Path().rglob("*.json"):
        record.write_text(record.read_text().replace('"/recipe', f'"{Path.cwd()}'))
    tiny_corpus(Path("corpus"))
    shutil.copy(LEXICON, "dict")
    tiny_data(Path("data"), features=True)
    Path("data/conf").mkdir()
    shutil.copy("model/mfcc.conf", "data/conf")
    return lambda line, **options: run("kaldinat", *line.split(), **options)


def read_tsv(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def assert_same_table(new, old, columns):
    """Columns may be added after the old ones, and the figures may move."""
    assert list(new[0])[: len(old[0])] == list(old[0])
    assert {tuple(row[name] for name in columns) for row in new} == {
        tuple(row[name] for name in columns) for row in old
    }


def test_a_model_from_train_corpus_transcribes(recipe):
    transcript = kaldinat.SpeechSystem("model").transcribe("corpus/m1/m1-00.wav")
    assert [word.text.upper() for word in transcript.words] == TEXT["m1-00"].split()
    assert len(recipe("transcribe model corpus").stdout.splitlines()) == 4


def test_reverberation_times_reach_the_report(recipe):
    assert DecodeResults(Path("model/decode")).t60s == {"f2-00": 0, "f4-00": 0, "m1-00": 0, "m3-00": 0.52}
    assert " 25.0 " in recipe("report model/decode").stdout
    assert "<td>0.52</td>" in Path("report.html").read_text()


def test_a_corpus_is_aligned_again_into_its_old_folder(recipe):
    recipe("align-corpus --nj=1 corpus dict model aligned")
    new, old = read_tsv("aligned/alignments.tsv"), read_tsv(V2 / "aligned/alignments.tsv")
    assert_same_table(new, old, ["file", "status", "seconds", "words", "speakers"])


def test_alignment_scores_keep_their_columns(recipe):
    Path("lm.arpa").write_text("\n".join(bigram_arpa(map(str.split, TEXT.values()), " ".join(TEXT.values()).split())))
    recipe("prepare-lang dict lm.arpa lang")
    recipe("align --nj=1 data lang model ali")
    assert_same_table(read_tsv("ali/scores.tsv"), read_tsv(V2 / "ali/scores.tsv"), ["utterance", "doubtful"])


def test_stored_records_still_guard_their_directories(recipe):
    makers = {"ali": "align", "aligned": "align-corpus", "model/decode": "decode"}
    assert {name: maker_of(Path(name)) for name in makers} == makers
    assert read_record(Path("model/.train-corpus.json"))["options"]["held_out"] == 0.25
    assert (
        "holds the result of align-corpus"
        in recipe("decode --model=model/final.mdl model/graph data aligned", fails=True).stderr
    )
    with pytest.raises(kaldinat.KaldinatError, match="ali was made from model"):
        require_apart(Path("model"), Path("ali"), "train-nat")


def test_what_a_model_of_train_corpus_says_of_itself():
    model = V2.with_name("3") / "model"
    assert trained_options(model, PronunciationOptions).language == "en"
    assert not was_trained_with_fmllr(model)
    assert ("two", 1, ("t", "w", "o")) in read_lexicon(model / "pronunciations.txt")
    assert not read_record(model / ".train-corpus.json")["kept_stages"]
