"""From a data directory's cepstra to the features that a model was trained on."""

from pathlib import Path
from typing import TypeVar

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.deltas import add_deltas
from kaldinat.features.options import CmvnOptions, DeltaOptions
from kaldinat.formats.configs import read_options
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.text import read_lines, whole_number

T = TypeVar("T")


def _options_or_defaults(cls: type[T], path: Path) -> T:
    return read_options(cls, path) if path.exists() else cls()


def _refuse_transforms(exp: Path) -> None:
    remedy = "start from a system on MFCCs with deltas (steps/train_deltas.sh, aligned by steps/align_si.sh)"
    splice_opts = exp / "splice_opts"
    if (exp / "final.mat").exists() or (splice_opts.exists() and "".join(read_lines(splice_opts)).strip()):
        raise KaldinatError(f"{exp} uses LDA features (final.mat, splice_opts), which cannot be compensated: {remedy}")
    if any(exp.glob("trans.[0-9]*")) or any(exp.glob("raw_trans.[0-9]*")):
        raise KaldinatError(f"{exp} uses fMLLR transforms (trans.N), which cannot be compensated: {remedy}")


def check_features(feats: Floats) -> None:
    """Raise UtteranceError for features that must not reach a model."""
    if not feats.size:
        raise UtteranceError("its features are empty; check its audio")
    if not np.abs(feats).max() < 1e15:  # also where squares would overflow
        raise UtteranceError("its features are not finite (NaN, infinite or huge); check its audio")


class FeaturePipeline:
    """Called with a key, gives float32 features by the cmvn_opts and delta_opts of `exp`."""

    def __init__(self, data: DataDir, exp: Path) -> None:
        if not exp.is_dir():
            raise KaldinatError(f"{exp} is not a directory: give the directory that holds the model")
        _refuse_transforms(exp)
        self.data = data
        self.cmvn = _options_or_defaults(CmvnOptions, exp / "cmvn_opts")
        self.deltas = _options_or_defaults(DeltaOptions, exp / "delta_opts")
        if self.cmvn.norm_vars:
            raise KaldinatError(
                f"{exp / 'cmvn_opts'} has --norm-vars=true, and variance normalisation cannot be compensated: "
                "train the source system with --norm-vars=false"
            )
        self._skipped_dims = [
            whole_number(dim, str(exp / "cmvn_opts")) for dim in self.cmvn.skip_dims.split(":") if dim
        ]
        self._latest_mean: tuple[str, Floats] | None = None
        # Reading the lists now shows a missing one before any job starts.
        if not data.feats_scp or (self.cmvn.norm_means and not data.cmvn_scp):
            raise KaldinatError(f"{data.path} has an empty feats.scp or cmvn.scp: run kaldinat make-mfcc {data.path}")

    def __call__(self, key: str) -> Floats:
        return add_deltas(self.statics(key), self.deltas)

    def statics(self, key: str) -> Floats:
        """The cepstra after any mean normalisation."""
        feats = self.data.static_features(key)
        check_features(feats)
        if not self.cmvn.norm_means:
            return feats
        mean = self.speaker_mean(key)
        if len(mean) != feats.shape[1]:
            raise UtteranceError(f"it has {feats.shape[1]} cepstra but cmvn.scp has {len(mean)}; make both again")
        return feats - mean

    def speaker_mean(self, key: str) -> Floats:
        """What mean normalisation subtracts from the utterance's cepstra."""
        speaker = self.data.utt2spk.get(key)
        if speaker is None:
            raise UtteranceError(f"it is not in {self.data.path / 'utt2spk'}; add it")
        if self._latest_mean is None or self._latest_mean[0] != speaker:
            stats = self.data.cmvn_stats(speaker)
            if not stats.size or not np.abs(stats[0]).max() < 1e15 or stats[0, -1] < 1:
                raise UtteranceError(f"cmvn.scp is empty or not finite for its speaker {speaker}; compute it again")
            mean = (stats[0, :-1] / stats[0, -1]).astype(np.float32)
            mean[[dim for dim in self._skipped_dims if 0 <= dim < len(mean)]] = 0
            self._latest_mean = speaker, mean
        return self._latest_mean[1]
