"""The stages of `train-corpus`, each of which is done once."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.data import DataDir
from kaldinat.directories.ownership import record_path
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.text import read_keyed
from kaldinat.jobs.job import JobOptions
from kaldinat.log import Warnings, details_to, logger
from kaldinat.passes.setup import TrainingSetup
from kaldinat.recordings.pronunciation.pronouncer import (
    Pronouncer,
)
from kaldinat.search.graphs.decoding import GraphOptions
from kaldinat.steps.prepare.make_graph import make_graph
from kaldinat.steps.recognise.align import align
from kaldinat.steps.recognise.decode import DecodeOptions, decode
from kaldinat.steps.train.baseline import MonoOptions, train_deltas, train_mono
from kaldinat.steps.train.corpus_data import HOUR, TrainCorpusOptions, prepare_corpus
from kaldinat.steps.train.nat import train_nat
from kaldinat.steps.train.new_tree import DeltasOptions
from kaldinat.steps.train.projected import LdaMlltOptions, TrainSatOptions, train_lda_mllt, train_sat
from kaldinat.training.gmm.schedule import TrainNatOptions

_LEAST_FOR_SAT = HOUR // 6  # LDA and fMLLR need more than a few minutes
_JOB_LOGS = re.compile(r" \((and \d+ like it: )?see [^()]*\)$")  # which go with the stages
_SCHEDULE: dict[str, Any] = {"num_iters": 22, "realign_iters": "8 15", "max_iter_inc": 16}


@dataclass(frozen=True)
class Stages:
    work: Path
    plan: str  # all that the stages depend on
    options: TrainCorpusOptions
    pronouncer: Pronouncer
    jobs: JobOptions
    warned: set[str] = field(default_factory=set)  # the kinds of warning that were shown

    @contextmanager
    def logged(self, name: str) -> Iterator[None]:
        """A stage's messages go to the model's log/.

        Of its warnings, each kind is shown once, and none that points into the stages, which will be gone.
        """
        (logs := self.work.with_name("log")).mkdir(exist_ok=True)
        warnings = Warnings(with_skipped=True)
        try:
            with details_to(logs / f"{name}.log"):
                logger.addHandler(warnings)
                yield
        finally:
            messages = [_JOB_LOGS.sub("", message) for own in warnings.kinds.values() for message in own]
            for kind, (first, *others) in _by_kind(each for each in messages if str(self.work) not in each).items():
                if kind not in self.warned:
                    self.warned.add(kind)
                    logger.warning("%s%s", first, f" (see {logs / name}.log for more)" * bool(others))

    def _once(self, name: str, title: str, action: Callable[[Path], object]) -> Path:
        """Unless a run with the same corpus and options has done it."""
        place = self.work / name
        record = record_path(self.work, name)
        if not (record.is_file() and place.exists() and read_record(record)["plan"] == self.plan):
            logger.info("== %s", title)
            self.work.mkdir(exist_ok=True)
            record.unlink(missing_ok=True)
            with self.logged(name):
                action(place)
            write_record(record, {"plan": self.plan})
        return place

    def run(self, corpus: Path) -> Path:
        """Gives the last system. Its size grows with the speech, as in Kaldi's recipes."""
        train = self.work / "train"
        lang = self.work / "lang"
        data = self._once(
            "data",
            "1 of 6: audio, features and language model",
            lambda data: prepare_corpus(corpus, data, self.options, self.pronouncer, self.jobs),
        )
        lengths = read_keyed(data / "utt2num_frames")
        hours = sum(int(lengths[key]) for key in DataDir(train).utterances) / HOUR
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
        if hours * HOUR >= _LEAST_FOR_SAT:
            lda = self._once("lda", "5 of 6: LDA and MLLT", projected)
            last = self._once("sat", "6 of 6: speaker adaptive training", adaptive)
        else:
            logger.info("== 5 and 6 are left out: LDA and speaker adaptation need ten minutes of speech")
        with self.logged("graph"):
            make_graph(lang, last, last / "graph", GraphOptions())
        return last

    def decode(self, last: Path) -> list[Path]:
        """The held-out speech, with the plain triphones and with the last system."""
        if not (self.work / "held_out/feats.scp").is_file():
            return []
        logger.info("== Recognising the held-out speech")
        plain = self.work / "plain"
        options = DecodeOptions(acwt=0.077, max_active=3000, lattice_beam=2, skip_scoring=True)
        with self.logged("decode"):
            make_graph(self.work / "lang", plain, plain / "graph", GraphOptions())
            for exp, compensation in (plain, CompensationOptions("none")), (last, CompensationOptions()):
                decode(exp / "graph", self.work / "held_out", exp / "decode", compensation, options, self.jobs)
        return [plain / "decode", last / "decode"]


def _by_kind(warnings: Iterable[str]) -> dict[str, list[str]]:
    """Those of a kind end in the same remedy."""
    kinds: dict[str, list[str]] = {}
    for warning in warnings:
        kinds.setdefault(re.split("[:;] ", warning)[-1], []).append(warning)
    return kinds
