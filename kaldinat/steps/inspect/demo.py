"""The step `demo`: a whole experiment on synthetic speech, through the ordinary steps."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldinat.compensation.options import CompensationOptions
from kaldinat.corpus import synthetic
from kaldinat.corpus.conditions import CorruptionOptions
from kaldinat.corpus.espeak import Speak, synthesiser
from kaldinat.corpus.mixing import to_int16
from kaldinat.directories.data import SYNTHETIC, DataDir, write_data_dir
from kaldinat.errors import KaldinatError
from kaldinat.formats.audio import write_audio
from kaldinat.formats.streams import copy_file, write_text
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.jobs.job import JobOptions
from kaldinat.log import details_to
from kaldinat.options import option
from kaldinat.passes.setup import TrainingSetup
from kaldinat.search.graphs.decoding import GraphOptions
from kaldinat.steps.inspect.report import ReportOptions, report
from kaldinat.steps.prepare.corrupt import corrupt
from kaldinat.steps.prepare.make_graph import make_graph
from kaldinat.steps.prepare.make_mfcc import MakeMfccOptions, make_mfcc
from kaldinat.steps.prepare.prepare_lang import LangOptions, prepare_lang
from kaldinat.steps.recognise.decode import DecodeOptions, decode
from kaldinat.steps.train.baseline import MonoOptions, train_mono
from kaldinat.steps.train.nat import train_nat

NOTICE = "All speech in this demo is SYNTHETIC (eSpeak NG), and so are the noises and the microphones."
_TRAIN_MIX = CorruptionOptions(min_snr=10, max_snr=20, noisy_fraction=0.75, filtered_fraction=0.5)
_TEST_MIX = CorruptionOptions(min_snr=0, max_snr=10, each_noise=True, filtered_fraction=0.5)


@dataclass(frozen=True)
class DemoOptions:
    utterances: int = option(30, "Utterances by each training voice; each test voice speaks a third as many", minimum=3)
    nj: int = option(0, "Number of jobs; 0 is one per core", minimum=0)


def demo(folder: Path, options: DemoOptions = DemoOptions()) -> None:
    jobs = JobOptions(options.nj)
    train, test, lang = (folder / "data" / name for name in ("train", "test", "lang"))
    mono, nat, graph = (folder / "exp" / name for name in ("mono", "nat", "mono/graph"))

    def stage(name: str, title: str) -> AbstractContextManager[None]:
        print(title, flush=True)
        return details_to(folder / "log" / f"{name}.log")

    with synthesiser() as speak:
        _claim(folder)
        print(f"{NOTICE}\nFiles and logs go to {folder}.\n")
        with stage("corpus", "Speaking strings of digits, and mixing them with noise"):
            rng = np.random.default_rng(0)
            _make_set(train, speak, synthetic.TRAIN_VOICES, options.utterances, _TRAIN_MIX, rng, jobs)
            _make_set(test, speak, synthetic.TEST_VOICES, options.utterances // 3, _TEST_MIX, rng, jobs)
    _write_corpus(DataDir(train), folder / "recordings")
    with stage("mono", f"Training monophones from a flat start, on {len(synthetic.TRAIN_VOICES)} voices"):
        write_keyed(folder / "data/lexicon.txt", synthetic.PRONUNCIATIONS)
        write_text(folder / "data/word_loop.arpa", synthetic.word_loop_arpa())
        prepare_lang(folder / "data/lexicon.txt", folder / "data/word_loop.arpa", lang, LangOptions())
        schedule = MonoOptions(num_iters=16, realign_iters="1 2 3 4 5 6 8 10 12 14", totgauss=400)
        train_mono(train, lang, mono, schedule, jobs)
        make_graph(lang, mono, graph, GraphOptions())
    with stage("nat", "Noise adaptive training"):
        train_nat(TrainingSetup(train, lang, mono, nat, mono / "mfcc.conf", CompensationOptions()), jobs=jobs)

    systems = {
        "Without compensation": (mono / "decode_test", CompensationOptions(compensation="none")),
        "With VTS": (mono / "decode_vts_test", CompensationOptions()),
        "With NAT": (nat / "decode_test", CompensationOptions()),
    }
    title = f"Decoding {len(synthetic.TEST_VOICES)} other voices at {_TEST_MIX.min_snr} to {_TEST_MIX.max_snr} dB SNR\n"
    with stage("decode", title):
        for name, (place, compensation) in systems.items():
            errors = decode(graph, test, place, compensation, DecodeOptions(skip_scoring=True), jobs)
            print(f"  {name:<22}{errors}", flush=True)
    page = folder / "report.html"
    with stage("report", "\nWriting the report\n"):
        print(report([place for place, _ in systems.values()], ReportOptions(html=str(page))))
    print(f"Open {page} for the plots.")


def _claim(folder: Path) -> None:
    """The demo overwrites data/ and exp/, so it keeps out of any directory that is not its own."""
    if folder.exists() and any(folder.iterdir()) and not (folder / SYNTHETIC).is_file():
        raise KaldinatError(f"{folder} holds files that the demo did not make: give a new or empty directory")
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / SYNTHETIC, f"{NOTICE}\n")
    (folder / "log").mkdir(exist_ok=True)


def _write_corpus(data: DataDir, corpus: Path) -> None:
    """The same speech as a folder of recordings, for the tutorial."""
    for key, words in (data.text or {}).items():
        folder = corpus / data.utt2spk[key]
        folder.mkdir(parents=True, exist_ok=True)
        copy_file(Path(data.wav_scp[key]), folder / f"{key}.wav")
        write_text(folder / f"{key}.txt", " ".join(words).capitalize() + ".\n")
    write_text(corpus / SYNTHETIC, f"{NOTICE}\n")


def _make_set(
    data: Path,
    speak: Speak,
    voices: Sequence[str],
    count: int,
    mix: CorruptionOptions,
    rng: np.random.Generator,
    jobs: JobOptions,
) -> None:
    """A noisy data directory with features. Its noise samples and microphones are its own."""
    clean = data.with_name(f"{data.name}_clean")
    for name in ("wav", "noises"):
        (clean / name).mkdir(parents=True, exist_ok=True)
    utterances = list(synthetic.utterances(speak, voices, count, rng))
    audio = {each.key: str(clean.resolve() / "wav" / f"{each.key}.wav") for each in utterances}
    for each in utterances:
        write_audio(Path(audio[each.key]), to_int16(each.samples), synthetic.RATE)
    speakers = {each.key: each.speaker for each in utterances}
    write_data_dir(clean, speakers, {each.key: each.words for each in utterances})
    write_text(clean / SYNTHETIC, f"{NOTICE}\n")
    write_keyed(clean / "wav.scp", audio)
    for name, samples in synthetic.noises(speak, rng).items():
        write_audio(clean / "noises" / f"{name}.wav", to_int16(samples), synthetic.RATE)
    rows = {"hz": synthetic.MICROPHONE_HZ} | {f"mic{n}": row for n, row in enumerate(synthetic.microphones(3, rng), 1)}
    write_keyed(clean / "filters.txt", {name: " ".join(f"{x:.1f}" for x in row) for name, row in rows.items()})
    corrupt(clean, data, replace(mix, noises=str(clean / "noises"), filters=str(clean / "filters.txt")), jobs)
    # One column of the report for each noise, whatever the microphone.
    write_keyed(data / "utt2env", {key: env.partition("+")[0] for key, env in read_keyed(data / "utt2env").items()})
    # Named, so that a conf/mfcc.conf in the working directory is not taken.
    write_text(clean / "mfcc.conf", "--use-energy=false\n")
    make_mfcc(data, MakeMfccOptions(mfcc_config=str(clean / "mfcc.conf")), jobs)
