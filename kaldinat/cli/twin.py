"""What the twins of Kaldi's programs share: their options, their model, and the distortions in and out."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Self, TypeVar

from kaldinat.arrays import Floats
from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import FrontEndOptions, mfcc_to_compensate
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.parts import Features
from kaldinat.formats.codecs import MATRIX, Codec
from kaldinat.formats.configs import find_mfcc_config
from kaldinat.formats.front_end import read_projection
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import RandomAccessTable, TableWriter
from kaldinat.log import Tally, logger
from kaldinat.models.acoustic import require_kind
from kaldinat.models.gmm import GmmSet
from kaldinat.options import option
from kaldinat.recognition.finished_features import FinishedFeatures
from kaldinat.recognition.pipeline import Recogniser

T = TypeVar("T")


@dataclass(frozen=True)
class NoiseTableOptions:
    noise_in: str = option("", "Rspecifier of distortions to start from; without it they are estimated")
    noise_out: str = option("", "Wspecifier for the distortions arrived at")


@dataclass(frozen=True)
class BinaryOptions:
    binary: bool = option(True, "Write in binary form")


@dataclass(frozen=True)
class ProjectionOptions:
    lda_mat: str = option("", "For features after LDA, with or without fMLLR: the system's final.mat")
    splice_opts: str = option("", "With --lda-mat: the splicing; by default that of the matrix's directory")


@dataclass(frozen=True)
class AccumulationOptions(CompensationOptions):
    """These two safeguards cost more than the pass itself, and a script would pay for them in every iteration."""

    dereverberate: bool = option(False, "If true, use the safeguard dereverberation")
    track_noise: bool = option(False, "If true, use the safeguard noise-tracking")


_FILE_OPTIONS = (FrontEndOptions, ProjectionOptions, NoiseTableOptions)
SHARED_OPTIONS = (CompensationOptions, *_FILE_OPTIONS)


def _require_distinct(arguments: Sequence[str]) -> None:
    """No program reads one file as two of its arguments, so one of the two would overwrite the other."""
    names = (re.sub(r"^[a-z,]*(ark|scp)[a-z,]*:", "", argument) for argument in arguments)
    for path, count in Counter(os.path.realpath(name) for name in names if os.path.isfile(name)).items():
        if count > 1:
            raise KaldinatError(f"{path} is given twice, and would be overwritten: check the arguments")


class Twin(ExitStack):
    """A program whose first argument is a GMM model. Its tables appear only if some utterance was done.

    A subclass for another kind of model sets OPTIONS, and overrides `check_model` and `recogniser_for`.
    """

    OPTIONS: tuple[type, ...] = ()

    def __init__(
        self,
        usage: str | None,
        argv: Sequence[str],
        count: int | tuple[int, int | None],
        *classes: type,
        compensation: type[CompensationOptions] = CompensationOptions,
        unused: Sequence[type] = (),
    ) -> None:
        super().__init__()
        self.line = CommandLine(
            usage, argv, count, *classes, *self.OPTIONS, compensation, *_FILE_OPTIONS, unused=unused
        )
        self.args = self.line.args
        _require_distinct(self.args)
        config = find_mfcc_config(self.line[FrontEndOptions].mfcc_config)
        given = self.line[ProjectionOptions]
        projection = read_projection(given.lda_mat, given.splice_opts) if given.lda_mat else None
        options = self.line[compensation]
        mfcc = mfcc_to_compensate(config, options)
        self.model = read_model(self.args[0])
        front_end = FrontEnd.of_finished_features(mfcc, self.model.pdfs.dim, projection)
        self.recogniser = Recogniser.of(self.model, front_end, options)
        self.basis = front_end.basis
        self.check_model()
        self.tally = Tally()
        self._loglike = 0.0
        self._frames = 0
        self._features = FinishedFeatures(self.recogniser, front_end)

    def __enter__(self) -> Self:
        tables = self.line[NoiseTableOptions]
        self._noise_in = self.lookup(tables.noise_in, MATRIX, "distortion") if tables.noise_in else None
        self._noise_out = self.writer(tables.noise_out, MATRIX)
        return self

    def check_model(self) -> None:
        require_kind(self.model.pdfs, GmmSet, f"{self.args[0]} is an SGMM: use the sgmm2-nat- program")

    def recogniser_for(self, key: str, num_frames: int) -> Recogniser:
        return self.recogniser

    def writer(self, wspecifier: str, codec: Codec[T]) -> TableWriter[T]:
        return self.enter_context(TableWriter(wspecifier, codec))

    def lookup(self, rspecifier: str, codec: Codec[T], what: str) -> Callable[[str], T]:
        table = self.enter_context(RandomAccessTable(rspecifier, codec))

        def find(key: str) -> T:
            if (value := table.get(key)) is None:
                raise UtteranceError(f"it has no {what} in {rspecifier}; check that the tables are of the same data")
            return value

        return find

    def begin(self, key: str, feats: Floats) -> tuple[Recogniser, Features, Distortion]:
        """The utterance's recogniser, its prepared features, and the distortion to start from."""
        given = self.recogniser.stored(self._noise_in(key)) if self._noise_in else None
        features = self._features(feats)
        return self.recogniser_for(key, len(features)), features, given or self.recogniser.start(features)

    def keep(self, key: str, distortion: Distortion) -> None:
        self._noise_out.write(key, distortion.to_matrix())

    def add_loglike(self, loglike: float, frames: int) -> None:
        """An utterance's part of the average that `report_loglike` logs."""
        self._loglike += loglike
        self._frames += frames

    def report_loglike(self, title: str = "Overall log-likelihood per frame", divisor: float = 1.0) -> None:
        logger.info("%s is %g over %d frames.", title, self._loglike / (divisor or 1) / self._frames, self._frames)

    def each(self, entries: Iterator[tuple[str, T]], work: Callable[[str, T], None]) -> None:
        """Bad utterances are named and skipped, and doing nothing is a failure."""
        for key, value in entries:
            with self.tally.utterance(key):
                work(key, value)
        self.tally.finish()
