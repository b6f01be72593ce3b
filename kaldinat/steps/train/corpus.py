"""The step `train-corpus`: every stage from a folder of recordings to a system and its report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any
from zlib import crc32

from kaldinat.compensation.options import CompensationOptions
from kaldinat.corpus.bigram import bigram_arpa
from kaldinat.directories.data import SYNTHETIC, DataDir, write_data_dir
from kaldinat.directories.files import copy_files, digest
from kaldinat.directories.model import SETUP_FILES
from kaldinat.directories.output import output_dir
from kaldinat.directories.ownership import record_path
from kaldinat.errors import KaldinatError
from kaldinat.formats.front_end import has_fmllr
from kaldinat.formats.records import read_record, to_json, write_record
from kaldinat.formats.streams import write_text
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.jobs.job import JobOptions
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.passes.setup import TrainingSetup
from kaldinat.recordings.dictionary import read_dictionary
from kaldinat.recordings.folder import find_recordings
from kaldinat.search.graphs.decoding import GraphOptions
from kaldinat.steps.inspect.report import ReportOptions, report
from kaldinat.steps.prepare.make_data import LONG_SECONDS, MakeDataOptions, make_data
from kaldinat.steps.prepare.make_graph import make_graph
from kaldinat.steps.prepare.make_mfcc import MakeMfccOptions, make_mfcc
from kaldinat.steps.prepare.prepare_lang import LangOptions, prepare_lang
from kaldinat.steps.recognise.align import align
from kaldinat.steps.recognise.decode import DecodeOptions, decode
from kaldinat.steps.train.baseline import MonoOptions, train_deltas, train_mono
from kaldinat.steps.train.nat import train_nat
from kaldinat.steps.train.new_tree import DeltasOptions
from kaldinat.steps.train.projected import LdaMlltOptions, TrainSatOptions, train_lda_mllt, train_sat
from kaldinat.training.gmm.schedule import TrainNatOptions

_STEP = "train-corpus"
_HOUR = 360_000  # frames
_LEAST_FOR_SAT = _HOUR // 6  # LDA and fMLLR need more than a few minutes
_MOST_HELD_OUT = _HOUR // 4
_MONOPHONE_FRAMES = _HOUR
_MOST_UNSEEN_WORDS = 20_000  # of a larger dictionary, the graph has only the transcripts' words
_SCHEDULE: dict[str, Any] = {"num_iters": 22, "realign_iters": "8 15", "max_iter_inc": 16}


@dataclass(frozen=True)
class TrainCorpusOptions(MakeDataOptions):
    dictionary: str = ""  # no flag
    language_model: str = option("", "An ARPA file; by default a bigram of the training transcripts")
    held_out: float = option(0.1, "Fraction of the speech, up to 15 minutes, that is kept for the report", minimum=0)


def train_corpus(corpus: Path, out: Path, options: TrainCorpusOptions, jobs: JobOptions = JobOptions()) -> None:
    """`out` becomes a model's directory. Its stages lie in `out`/stages, and a stopped run goes on from them."""
    if options.held_out > 0.5:
        raise KaldinatError(f"--held-out={options.held_out:g} leaves too little to train on: give at most 0.5")
    recordings = find_recordings(corpus, options)
    work = out / "stages"
    if not any(each.transcript for each in recordings):
        raise KaldinatError(f"{corpus} has no transcripts: put a .lab, .txt or .TextGrid beside each recording")
    if out.resolve().is_relative_to(corpus.resolve()) or (
        out.exists() and any(out.iterdir()) and not (work.is_dir() or record_path(out, _STEP).is_file())
    ):
        raise KaldinatError(f"{out} holds other files, or lies in the corpus: give a new folder for the model")
    read_dictionary(Path(options.dictionary))  # refuses a wrong one before anything is written
    files = [Path(options.dictionary), Path(options.language_model), *(each.audio for each in recordings)]
    files += [each.transcript for each in recordings if each.transcript]
    stages = _Stages(work, to_json([options, [each.name for each in recordings], digest(files)]), options, jobs)
    replaced = ["final.*", "graph/", "report.html", *SETUP_FILES]
    with output_dir(out, _STEP, {"corpus": corpus, "options": options}, "final.mdl", replaced) as target:
        last = stages.run(corpus)
        copy_files(last, target.staging, ("final.mdl", "final.alimdl", "final.occs", *SETUP_FILES))
        adapts = {"trained_with_fmllr": has_fmllr(last)}
        write_record(target.staging / "nat.json", read_record(last / "nat.json") | adapts)
        copy_files(last, target.staging, (str(path.relative_to(last)) for path in (last / "graph").rglob("[!.]*")))
        if results := stages.decode(last):
            print(report(results, ReportOptions(html=str(target.staging / "report.html"))))
    logger.info("Wrote the model %s%s", out, f", and {out / 'report.html'}" * bool(results))


@dataclass(frozen=True)
class _Stages:
    work: Path
    plan: str  # all that the stages depend on
    options: TrainCorpusOptions
    jobs: JobOptions

    def _once(self, name: str, title: str, action: Callable[[Path], object]) -> Path:
        """Unless a run with the same corpus and options has done it."""
        place = self.work / name
        record = record_path(self.work, name)
        if not (record.is_file() and place.exists() and read_record(record)["plan"] == self.plan):
            logger.info("== %s", title)
            self.work.mkdir(exist_ok=True)
            record.unlink(missing_ok=True)
            action(place)
            write_record(record, {"plan": self.plan})
        return place

    def run(self, corpus: Path) -> Path:
        """Gives the last system. Its size grows with the speech, as in Kaldi's recipes."""
        train = self.work / "train"
        lang = self.work / "lang"
        data = self._once(
            "data", "1 of 6: audio, features and language model", lambda data: self._prepare(corpus, data)
        )
        lengths = read_keyed(data / "utt2num_frames")
        hours = sum(int(lengths[key]) for key in DataDir(train).utterances) / _HOUR
        leaves = int(min(max(800 * hours**0.65, 60), 4000))
        gaussians = int(min(max(4400 * hours**0.85, 300), 50_000))

        def setup(source: Path, exp: Path) -> TrainingSetup:
            return TrainingSetup(train, lang, source, exp, train / "conf/mfcc.conf", CompensationOptions())

        def triphones(exp: Path) -> None:
            align(train, lang, mono, self.work / "mono_ali", CompensationOptions("none"), jobs=self.jobs)
            train_deltas(
                leaves, gaussians, train, lang, self.work / "mono_ali", exp, DeltasOptions(**_SCHEDULE), self.jobs
            )

        def projected(exp: Path) -> None:
            train_lda_mllt(leaves, setup(nat, exp), LdaMlltOptions(totgauss=gaussians, **_SCHEDULE), self.jobs)

        def adaptive(exp: Path) -> None:
            train_sat(leaves, setup(lda, exp), TrainSatOptions(totgauss=gaussians, **_SCHEDULE), self.jobs)

        first = MonoOptions(25, "1 2 3 4 5 6 8 10 14 18 22", totgauss=min(gaussians, 1000))
        mono = self._once(
            "mono", "2 of 6: monophones", lambda exp: train_mono(self.work / "short", lang, exp, first, self.jobs)
        )
        plain = self._once("plain", "3 of 6: triphones", triphones)
        last = nat = self._once(
            "nat", "4 of 6: NAT", lambda exp: train_nat(setup(plain, exp), TrainNatOptions(8, "3"), self.jobs)
        )
        if hours * _HOUR >= _LEAST_FOR_SAT:
            lda = self._once("lda", "5 of 6: LDA and MLLT", projected)
            last = self._once("sat", "6 of 6: speaker adaptive training", adaptive)
        else:
            logger.info("== 5 and 6 are left out: LDA and speaker adaptation need ten minutes of speech")
        make_graph(lang, last, last / "graph", GraphOptions())
        return last

    def decode(self, last: Path) -> list[Path]:
        """The held-out speech, with the plain triphones and with the last system."""
        if not (self.work / "held_out/feats.scp").is_file():
            return []
        logger.info("== Recognising the held-out speech")
        plain = self.work / "plain"
        options = DecodeOptions(acwt=0.077, max_active=3000, lattice_beam=2, skip_scoring=True)
        make_graph(self.work / "lang", plain, plain / "graph", GraphOptions())
        for exp, compensation in (plain, CompensationOptions("none")), (last, CompensationOptions()):
            decode(exp / "graph", self.work / "held_out", exp / "decode", compensation, options, self.jobs)
        return [plain / "decode", last / "decode"]

    def _prepare(self, corpus: Path, data: Path) -> None:
        options = self.options
        config = self.work / "mfcc.conf"
        make_data(corpus, data, options, self.jobs)
        too_long = _too_long(DataDir(data))
        write_text(config, f"--use-energy=false\n--sample-frequency={options.sample_frequency}\n")
        make_mfcc(data, MakeMfccOptions(mfcc_config=str(config)), self.jobs)
        whole = DataDir(data)
        lengths = {key: int(count) for key, count in read_keyed(data / "utt2num_frames").items() if key not in too_long}
        held_out = _held_out(whole, lengths, min(options.held_out * sum(lengths.values()), _MOST_HELD_OUT))
        kept = sorted(lengths.keys() - held_out, key=lambda key: (lengths[key], key))
        short = [
            key
            for key, total in zip(kept, accumulate(map(lengths.__getitem__, kept)), strict=True)
            if total - lengths[key] < _MONOPHONE_FRAMES
        ]
        for name, keys in {"train": kept, "held_out": held_out, "short": short}.items():
            _write_subset(whole, keys, self.work / name)
        sentences = [(whole.text or {})[key] for key in kept]
        arpa = Path(options.language_model or self.work / "bigram.arpa")
        if not options.language_model:
            words = {entry.word for entry in read_dictionary(Path(options.dictionary))}
            if len(words) > _MOST_UNSEEN_WORDS:
                words &= {word for sentence in sentences for word in sentence}
            write_text(arpa, "\n".join(bigram_arpa(sentences, words - {"<unk>", "<UNK>"}, min_count=1)) + "\n")
        prepare_lang(Path(options.dictionary), arpa, self.work / "lang", LangOptions())


def _too_long(data: DataDir) -> set[str]:
    """The utterances that are left out, as training would grind on without aligning them."""
    seconds = {key: (segment.end or 0) - segment.start for key, segment in data.segments.items()}
    long = {key for key in seconds if seconds[key] > LONG_SECONDS}
    lost = sum(seconds[key] for key in long)
    if sum(seconds.values()) - lost < min(lost, _LEAST_FOR_SAT / 100):
        raise KaldinatError(
            f"Most of the speech is in stretches of over {LONG_SECONDS} s, such as {min(long)}, and cannot be "
            "trained on: give each recording a TextGrid with a sentence in each interval, in the place of its text file"
        )
    if long:
        logger.warning("Those utterances are left out of the training")
    return long


def _held_out(data: DataDir, lengths: Mapping[str, int], frames: float) -> list[str]:
    """Whole speakers if some are small enough, and otherwise evenly spaced utterances."""
    keys: list[str] = []
    for own in sorted(data.spk2utt.values(), key=lambda own: crc32(own[0].encode())):
        if sum(lengths.get(key, 0) for key in (*keys, *own)) <= 1.2 * frames:
            keys += [key for key in own if key in lengths]
    if not frames or sum(map(lengths.__getitem__, keys)) >= frames / 2:
        return keys
    step = round(sum(lengths.values()) / frames)
    return list(lengths)[step - 1 :: step]


def _write_subset(whole: DataDir, keys: Sequence[str], place: Path) -> None:
    if not keys:
        (place / "feats.scp").unlink(missing_ok=True)
        return
    write_data_dir(place, {key: whole.utt2spk[key] for key in keys}, whole.text)
    write_keyed(place / "feats.scp", {key: whole.feats_scp[key] for key in keys})
    copy_files(whole.path, place, ("cmvn.scp", "conf/mfcc.conf", SYNTHETIC))
