"""From a data directory's cepstra to the features that a model was trained on."""

from contextlib import suppress

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.directories.data import DataDir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.cmvn import cmvn_stats
from kaldinat.features.front_end import FrontEnd, check_features
from kaldinat.features.options import CmvnOptions
from kaldinat.formats.text import whole_number
from kaldinat.log import logger

_LARGEST = 1e15  # of a sum of features


def subtracted_mean(stats: Floats, options: CmvnOptions) -> Floats:
    """What mean normalisation takes from features with these statistics."""
    mean = (stats[0, :-1] / stats[0, -1]).astype(np.float32) * options.norm_means
    mean[_skipped(options, len(mean))] = 0
    return np.asarray(mean)


def dividing_deviation(stats: Floats, options: CmvnOptions) -> Floats:
    """What variance normalisation then divides them by, with Kaldi's floor. Without it, that is 1."""
    sums, squares = stats[[0, -1], :-1] / stats[0, -1]
    deviation = np.sqrt(np.maximum(squares - sums**2, 1e-20)) if options.norm_vars else np.ones_like(sums)
    deviation[_skipped(options, len(deviation))] = 1
    return np.asarray(deviation, np.float32)


def _skipped(options: CmvnOptions, dim: int) -> list[int]:
    listed = [whole_number(word, "--skip-dims") for word in options.skip_dims.split(":") if word]
    return [each for each in listed if 0 <= each < dim]


class FeaturePipeline:
    """Called with a key, gives what the model scores: (frames, dim) in float32."""

    def __init__(self, data: DataDir, front_end: FrontEnd) -> None:
        self.data = data
        self.front_end = front_end
        self._means: dict[str, Floats] = {}
        self._deviations: dict[str, Floats] = {}
        if not data.feats_scp:  # also shows a missing list before any job starts
            raise KaldinatError(f"{data.path} has an empty feats.scp: run kaldinat make-mfcc {data.path}")

    def __call__(self, key: str) -> Floats:
        return self.front_end(self.statics(key)).scored

    def statics(self, key: str) -> Floats:
        """The cepstra after any normalisation."""
        feats = self.data.static_features(key)
        check_features(feats)
        if self.front_end.cmvn.norm_means:
            mean = self.speaker_mean(key)
            if len(mean) != feats.shape[1]:
                raise UtteranceError(f"it has {feats.shape[1]} cepstra but cmvn.scp has {len(mean)}; make both again")
            feats -= mean
        if self.front_end.cmvn.norm_vars:
            feats /= self._deviations[self.data.utt2spk[key]]
        return feats

    def speaker_mean(self, key: str) -> Floats:
        """What mean normalisation subtracts from the utterance's cepstra, if anything."""
        if not self.front_end.cmvn.norm_means:
            return np.zeros(1, np.float32)
        speaker = self.data.utt2spk.get(key)
        if speaker is None:
            raise UtteranceError(f"it is not in {self.data.path / 'utt2spk'}; add it")
        if speaker not in self._means:
            stats = self.data.cmvn_stats(speaker)
            if stats is None or not stats.size or not np.abs(stats[0]).max() < _LARGEST or stats[0, -1] < 1:
                stats = self._recomputed_stats(speaker)
            self._means[speaker] = subtracted_mean(stats, self.front_end.cmvn)
            self._deviations[speaker] = dividing_deviation(stats, self.front_end.cmvn)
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
