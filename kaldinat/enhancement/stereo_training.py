"""Trains the stereo normaliser from clean and noisy recordings of the same speech."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.papers import with_settings
from kaldinat.enhancement.gaussian_pairs import estimate_biases
from kaldinat.enhancement.mixtures import numbered
from kaldinat.enhancement.rotations import estimate_rotations
from kaldinat.enhancement.stereo import RunningMean, StereoModel, StereoNormaliser, check_features
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.deltas import add_deltas
from kaldinat.log import logger
from kaldinat.models.clustering import cluster
from kaldinat.options import option

MAX_LENGTH_DIFFERENCE = 2  # frames
_SPEECH_LEVEL = 0.35  # of the way from an utterance's quiet frames to its loud ones


@with_settings({"buera": {"rotations": 16}})
@dataclass(frozen=True)
class StereoOptions:
    method: str = option(
        "cd-memlin-cpm", "The estimator", choices=("splice", "memlin", "pd-memlin", "cd-memlin", "cd-memlin-cpm")
    )
    num_gaussians: int = option(
        64, "Gaussians for the clean speech and for each environment, over all classes", minimum=1
    )
    num_environments: int = option(16, "Environments to cluster, if the noisy data has no utt2env", minimum=1)
    mean_window: int = option(3000, "Frames of memory of a speaker's running mean; 0 turns it off", minimum=0)
    rotations: int = option(0, "Number of rotation matrices for MATE decoding; the paper has 16", minimum=0)
    as_published: str = option(
        "none", "Run the paper's algorithm and nothing else; it sets --rotations", choices=("none", "buera")
    )


@dataclass(frozen=True, eq=False)
class StereoPair:
    """One utterance's static features in both channels."""

    clean: Floats  # (frames, dim)
    noisy: Floats
    speaker: str = ""  # consecutive pairs of one speaker share a running mean
    environment: str | None = None
    phones: Ints | None = None  # (frames,) for pd-memlin

    def trimmed(self) -> "StereoPair":
        """With all arrays of one length. Raises UtteranceError if they cannot be the same speech."""
        clean, noisy = (check_features(feats, self.clean.shape[-1]) for feats in (self.clean, self.noisy))
        lengths = {"clean": len(clean), "noisy": len(noisy)}
        if self.phones is not None:
            lengths["aligned"] = len(self.phones)
        length = min(lengths.values())
        if not length or max(lengths.values()) - length > MAX_LENGTH_DIFFERENCE:
            found = ", ".join(f"{count} {name}" for name, count in lengths.items())
            raise UtteranceError(f"it has {found} frames; give recordings of the same speech, made at the same time")
        phones = None if self.phones is None else self.phones[:length]
        return replace(self, clean=clean[:length], noisy=noisy[:length], phones=phones)


def train_stereo_model(pairs: Sequence[StereoPair], options: StereoOptions, energy_column: int = 0) -> StereoModel:
    """`energy_column` holds C0 or the log energy, which tells speech from silence."""
    pairs = [pair.trimmed() for pair in pairs]
    if len({pair.clean.shape[1] for pair in pairs}) != 1:
        raise KaldinatError("The stereo pairs are missing or differ in dimension: make all features with one front end")
    clean_mean = np.concatenate([pair.clean for pair in pairs]).mean(axis=0, dtype=np.float64)
    noisy_mean = np.concatenate([pair.noisy for pair in pairs]).mean(axis=0, dtype=np.float64)
    centred = list(_centred(pairs, clean_mean, noisy_mean, options.mean_window))
    speech = [_is_speech(pair.clean[:, energy_column]) for pair in pairs]
    environments = _environments(centred, speech, options.num_environments)
    clean, noisy = np.concatenate([pair.clean for pair in centred]), np.concatenate([pair.noisy for pair in centred])
    lengths = [len(pair.clean) for pair in pairs]
    classes = _classes(pairs, speech, options.method)
    size = max(1, round(options.num_gaussians / (int(classes.max()) + 1)))
    clean_size = 1 if options.method == "splice" else size
    cross_model = options.method == "cd-memlin-cpm"
    published = options.as_published == "buera"
    environment_of_frame = np.repeat(environments, lengths)
    tables = estimate_biases(clean, noisy, environment_of_frame, classes, clean_size, size, cross_model, published)
    model = StereoModel(*tables, noisy_mean, options.mean_window, published=published)
    logger.info(
        "Trained %s on %d frames: %d environments, %d noisy Gaussians, %d biases",
        *(options.method, len(clean), model.noisy.num_pdfs, model.noisy.num_gaussians, len(model.biases)),
    )
    if not options.rotations:
        return model
    targets = np.concatenate([add_deltas(pair.clean) for pair in centred])
    cleaned = np.concatenate([add_deltas(feats) for feats in _cleaned(pairs, model)])
    return replace(model, rotations=estimate_rotations(targets, cleaned, model.dim, options.rotations, published))


def _by_speaker(pairs: Sequence[StereoPair]) -> Iterator[Iterator[StereoPair]]:
    """The runs of consecutive pairs that have one speaker."""
    return (run for _, run in groupby(pairs, lambda pair: pair.speaker))


def _centred(pairs: Sequence[StereoPair], clean_mean: Floats, noisy_mean: Floats, window: int) -> Iterator[StereoPair]:
    """Both channels less their running means. The clean one keeps its global mean, which clean models expect."""
    for run in _by_speaker(pairs):
        clean, noisy = RunningMean(clean_mean, window), RunningMean(noisy_mean, window)
        for pair in run:
            target = clean.subtract(pair.clean) + clean_mean.astype(np.float32)
            yield replace(pair, clean=target, noisy=noisy.subtract(pair.noisy))


def _cleaned(pairs: Sequence[StereoPair], model: StereoModel) -> Iterator[Floats]:
    for run in _by_speaker(pairs):
        yield from map(StereoNormaliser(model), (pair.noisy for pair in run))


def _is_speech(energy: Floats) -> np.ndarray:
    low, high = np.percentile(energy, [5, 95])
    return np.asarray(energy > low + _SPEECH_LEVEL * (high - low))


def _classes(pairs: Sequence[StereoPair], speech: Sequence[np.ndarray], method: str) -> Ints:
    """The class of every frame."""
    if method != "pd-memlin":
        return numbered(np.concatenate(speech) & method.startswith("cd-"))
    phones = [pair.phones for pair in pairs if pair.phones is not None]
    if len(phones) != len(pairs):
        raise KaldinatError("pd-memlin needs the phone of every frame: give alignments, or use cd-memlin")
    return numbered(np.concatenate(phones))


def _environments(pairs: Sequence[StereoPair], speech: Sequence[np.ndarray], count: int) -> Ints:
    """The environment of each pair: as named, or clustered by the noisy silence and the shift of the speech."""
    if all(pair.environment is not None for pair in pairs):
        return numbered([str(pair.environment) for pair in pairs])

    def mean(frames: Floats, chosen: np.ndarray) -> Floats:
        return np.asarray((frames[chosen] if chosen.any() else frames).mean(axis=0))

    points = [
        np.append(mean(pair.noisy, ~loud), mean(pair.noisy - pair.clean, loud))
        for pair, loud in zip(pairs, speech, strict=True)
    ]
    return cluster(np.array(points), np.ones(len(pairs)), count)
