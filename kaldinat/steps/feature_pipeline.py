"""From a data directory's cepstra to the features that a model was trained on."""

from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.cmvn import cmvn_stats
from kaldinat.features.deltas import add_deltas
from kaldinat.features.options import CmvnOptions, DeltaOptions
from kaldinat.formats.configs import read_options
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.text import read_lines, whole_number
from kaldinat.log import logger

T = TypeVar("T")
_LARGEST = 1e15  # so that squares stay finite in single precision


def _options_or_defaults(cls: type[T], path: Path) -> T:
    return read_options(cls, path) if path.exists() else cls()


def read_feature_options(exp: Path) -> tuple[CmvnOptions, DeltaOptions]:
    """How an experiment's features are made from cepstra. Refuses those that cannot be compensated."""
    if not exp.is_dir():
        raise KaldinatError(f"{exp} is not a directory: give the directory that holds the model")
    remedy = "start from a system on MFCCs with deltas (steps/train_deltas.sh, aligned by steps/align_si.sh)"
    splice_opts = exp / "splice_opts"
    if (exp / "final.mat").exists() or (splice_opts.exists() and "".join(read_lines(splice_opts)).strip()):
        raise KaldinatError(f"{exp} uses LDA features (final.mat, splice_opts), which cannot be compensated: {remedy}")
    if any(exp.glob("trans.[0-9]*")) or any(exp.glob("raw_trans.[0-9]*")):
        raise KaldinatError(f"{exp} uses fMLLR transforms (trans.N), which cannot be compensated: {remedy}")
    cmvn = _options_or_defaults(CmvnOptions, exp / "cmvn_opts")
    if cmvn.norm_vars:
        raise KaldinatError(
            f"{exp / 'cmvn_opts'} has --norm-vars=true, and variance normalisation cannot be compensated: "
            "train the source system with --norm-vars=false"
        )
    return cmvn, _options_or_defaults(DeltaOptions, exp / "delta_opts")


def check_features(feats: Floats) -> None:
    """Raise UtteranceError for features that must not reach a model."""
    if not feats.size:
        raise UtteranceError("its features are empty; check its audio")
    if not np.abs(feats).max() < _LARGEST:
        raise UtteranceError("its features are not finite (NaN, infinite or huge); check its audio")


class FeaturePipeline:
    """Called with a key, gives float32 features by the cmvn_opts and delta_opts of `exp`."""

    def __init__(self, data: DataDir, exp: Path) -> None:
        self.data = data
        self.cmvn, self.deltas = read_feature_options(exp)
        source = str(exp / "cmvn_opts")
        self._skipped_dims = [whole_number(dim, source) for dim in self.cmvn.skip_dims.split(":") if dim]
        self._means: dict[str, Floats] = {}
        if not data.feats_scp:  # also shows a missing list before any job starts
            raise KaldinatError(f"{data.path} has an empty feats.scp: run kaldinat make-mfcc {data.path}")

    def __call__(self, key: str) -> Floats:
        return add_deltas(self.statics(key), self.deltas)

    def statics(self, key: str) -> Floats:
        """The cepstra after any mean normalisation."""
        feats = self.data.static_features(key)
        check_features(feats)
        if self.cmvn.norm_means:
            mean = self.speaker_mean(key)
            if len(mean) != feats.shape[1]:
                raise UtteranceError(f"it has {feats.shape[1]} cepstra but cmvn.scp has {len(mean)}; make both again")
            feats -= mean
        return feats

    def speaker_mean(self, key: str) -> Floats:
        """What mean normalisation subtracts from the utterance's cepstra."""
        speaker = self.data.utt2spk.get(key)
        if speaker is None:
            raise UtteranceError(f"it is not in {self.data.path / 'utt2spk'}; add it")
        if speaker not in self._means:
            stats = self.data.cmvn_stats(speaker)
            if stats is None or not stats.size or not np.abs(stats[0]).max() < _LARGEST or stats[0, -1] < 1:
                stats = self._recomputed_stats(speaker)
            mean = (stats[0, :-1] / stats[0, -1]).astype(np.float32)
            mean[[dim for dim in self._skipped_dims if 0 <= dim < len(mean)]] = 0
            self._means[speaker] = mean
        return self._means[speaker]

    def _recomputed_stats(self, speaker: str) -> Floats:
        """One utterance with a NaN spoils Kaldi's statistics, but should not cost the speaker's others."""
        logger.warning("cmvn.scp has no usable statistics for %s: computing them from the features", speaker)
        totals: dict[int, Floats] = {}
        for key in self.data.spk2utt[speaker]:
            with suppress(UtteranceError):
                feats = self.data.static_features(key)
                check_features(feats)
                totals[feats.shape[1]] = totals.get(feats.shape[1], 0) + cmvn_stats(feats)
        if len(totals) != 1:
            raise UtteranceError(f"its speaker {speaker} has no usable features of one dimension; make them again")
        return totals.popitem()[1]
