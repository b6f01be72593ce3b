"""Compensation pays in noise and costs nothing elsewhere. On synthetic single words, with a microphone a voice."""

import numpy as np
import pytest
import soundfile

import kaldinat
from kaldinat.corpus import espeak, synthetic
from kaldinat.corpus.mixing import apply_filter, design_filter, resample, to_int16
from kaldinat.directories.data import write_data_dir
from kaldinat.formats.text import read_keyed, write_keyed

RATE = synthetic.RATE
PLAIN = "--compensation=none"


def spoken_words(speak, voices, takes, rng):
    for voice, gains in zip(voices, synthetic.microphones(len(voices), rng) / 2, strict=True):
        taps = design_filter(synthetic.MICROPHONE_HZ, gains, RATE)
        for word in synthetic.PRONUNCIATIONS:
            for take in range(takes):
                speed, pitch = rng.integers((130, 35), (190, 65)).tolist()
                speech = resample(speak(word.lower(), f"en-us+{voice}", speed, pitch), espeak.RATE, RATE)
                speech = apply_filter(np.pad(speech * rng.uniform(0.4, 0.8), RATE // 20), taps)
                yield f"{voice}-{word}{take}", [word], speech + rng.normal(0, 8, len(speech))


def in_noise(utterances, noises, snrs, rng):
    for key, words, speech in utterances:
        noise = noises[rng.choice(sorted(noises))][rng.integers(10 * RATE) :][: len(speech)]
        yield key, words, speech + noise * speech.std() / noise.std() * 10 ** (-rng.choice(snrs) / 20)


def write_set(run, data, utterances):
    data.mkdir()
    text = {}
    for key, text[key], samples in utterances:
        soundfile.write(data / f"{key}.wav", to_int16(samples), RATE)
    write_data_dir(data, {key: key.partition("-")[0] for key in text}, text)
    write_keyed(data / "wav.scp", {key: f"{data / key}.wav" for key in text})
    run("kaldinat", "make-mfcc", "--nj=1", data)


@pytest.fixture(scope="module")
def work(tmp_path_factory, run):
    """Holds the data train, clean, noisy and wordless, the models gmm and nat, and their graph."""
    work, rng = tmp_path_factory.mktemp("words"), np.random.default_rng(0)
    with espeak.synthesiser() as speak:
        train = list(spoken_words(speak, synthetic.TRAIN_VOICES, 3, rng))
        test = list(spoken_words(speak, synthetic.TEST_VOICES, 3, rng))
        heard, unheard = synthetic.noises(speak, rng), synthetic.noises(speak, rng)
    write_set(run, work / "train", in_noise(train, heard, [10, 15, 20, 100], rng))
    write_set(run, work / "clean", test)
    write_set(run, work / "noisy", in_noise(test, unheard, [0, 5], rng))
    sounds = {"zeros": np.zeros(10 * RATE)} | {name: unheard[name] for name in ("hiss", "engine", "surf")}
    clips = ((f"{name}-{n}", [], noise[n * RATE : 2 * n * RATE]) for name, noise in sounds.items() for n in (1, 2, 4))
    write_set(run, work / "wordless", clips)
    write_keyed(work / "lexicon.txt", synthetic.PRONUNCIATIONS)
    (work / "loop.arpa").write_text(synthetic.word_loop_arpa())
    for command in (
        "prepare-lang lexicon.txt loop.arpa lang",
        "train-mono --nj=1 --num-iters=14 --totgauss=300 --cmvn-opts=--norm-means=false train lang gmm",
        "make-graph lang gmm graph",
        "train-nat --nj=1 --num-iters=8 train lang gmm nat",
    ):
        run("kaldinat", *command.split(), cwd=work)
    return work


@pytest.fixture(scope="module")
def errors(work, run):
    def decode(model, data, *flags):
        run("kaldinat", "decode", "--nj=1", "--lattice-beam=1", *flags, "graph", data, f"{model}/decode", cwd=work)
        found, said = read_keyed(work / model / "decode/hyp.txt"), read_keyed(work / data / "text")
        if data == "wordless":
            return sum(len(words.split()) for words in found.values())
        return sum(found[key] != words for key, words in said.items())

    return decode


@pytest.mark.parametrize("grouping", ["--per-speaker=true", "--per-speaker=false"])
def test_nat_wins_in_noise_and_does_not_lose_on_clean_speech(errors, grouping):
    systems = ("gmm", PLAIN), ("gmm", grouping), ("nat", grouping)
    plain, vts, nat = (errors(model, "noisy", flag) for model, flag in systems)
    assert nat < vts < plain
    plain, vts, nat = (errors(model, "clean", flag) for model, flag in systems)
    assert nat <= vts <= plain


@pytest.mark.parametrize(("model", "method"), [("gmm", "vts"), ("gmm", "jud"), ("nat", "vts")])
def test_no_speech_gives_no_more_words(errors, model, method):
    assert errors(model, "wordless", f"--compensation={method}") <= errors("gmm", "wordless", PLAIN)


def test_an_sgmm_comes_to_no_harm(work, run, errors):
    sizes = "--num-iters=8", "--realign-iters=6", "--phn-dim=12", 16, 150
    run("kaldinat", "train-sgmm2", "--nj=1", *sizes, "train", "lang", "gmm", "sgmm", cwd=work)
    assert errors("sgmm", "noisy") < errors("sgmm", "noisy", PLAIN)
    for data in ("clean", "wordless"):
        assert errors("sgmm", data) <= errors("sgmm", data, PLAIN)


def test_enhancement_costs_clean_speech_at_most_a_point(work, run, errors):
    run("kaldinat", "enhance", "--nj=1", "gmm", "clean", "cleaned", cwd=work)
    assert errors("gmm", "cleaned", PLAIN) <= errors("gmm", "clean", PLAIN) + 1  # of 198 words


def test_twins_and_the_library_find_the_words_of_the_step(work, run, errors):
    errors("gmm", "clean", "--per-speaker=false")
    numbers = read_keyed(work / "graph/words.txt")
    step = {k: [int(numbers[word]) for word in v.split()] for k, v in read_keyed(work / "gmm/decode/hyp.txt").items()}
    feats = {k: kaldinat.add_deltas(v) for k, v in kaldinat.read_table(f"scp:{work}/clean/feats.scp", kaldinat.MATRIX)}
    with kaldinat.TableWriter(f"ark:{work}/feats.ark", kaldinat.MATRIX) as writer:
        for key, frames in feats.items():
            writer.write(key, frames)
    run("gmm-nat-decode-faster", "gmm/final.mdl", "graph/HCLG.fst", "ark:feats.ark", "ark:words.ark", cwd=work)
    assert {k: v.tolist() for k, v in kaldinat.read_table(f"ark:{work}/words.ark", kaldinat.INT_VECTOR)} == step
    model = kaldinat.CompensatedModel(kaldinat.read_model(work / "gmm/final.mdl"))
    graph = kaldinat.read_fst(work / "graph/HCLG.fst")
    assert {key: model.decode(graph, frames).words.tolist() for key, frames in feats.items()} == step
