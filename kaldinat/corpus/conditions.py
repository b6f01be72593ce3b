"""Which noise, SNR and filter each utterance gets."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kaldinat.errors import KaldinatError
from kaldinat.options import option


@dataclass(frozen=True)
class CorruptionOptions:
    noises: str = option("", "Folder of noise recordings, searched recursively; each file is one noise")
    min_snr: float = option(10.0, "Least SNR in dB; each utterance's is drawn uniformly")
    max_snr: float = option(20.0, "Greatest SNR in dB")
    noisy_fraction: float = option(1.0, "Chance that an utterance gets noise", minimum=0)
    each_noise: bool = option(False, "Copy each utterance into every noise, with the noise's name before its ids")
    filters: str = option("", "Table of filters: a header of frequencies in Hz, then a name and gains in dB a line")
    filtered_fraction: float = option(1.0, "Chance that a speaker gets one of the filters", minimum=0)
    seed: int = option(0, "Seed of the random choices")

    def __post_init__(self) -> None:
        if not -200 <= self.min_snr <= self.max_snr <= 200:
            raise KaldinatError(
                f"--min-snr={self.min_snr:g} and --max-snr={self.max_snr:g} are no range: "
                "give both, the lower first, between -200 and 200"
            )
        if max(self.noisy_fraction, self.filtered_fraction) > 1:
            raise KaldinatError("--noisy-fraction or --filtered-fraction is above 1: give a share, such as 0.75")


@dataclass(frozen=True)
class Condition:
    """One corrupted copy of an utterance."""

    key: str
    speaker: str
    filter: str  # "" for none
    noise: str  # "" for none
    snr: float  # in dB; infinite without noise
    position: float  # where the noise starts, as a share of its length

    @property
    def environment(self) -> str:
        return (self.noise or "clean") + (f"+{self.filter}" if self.filter else "")


def _generator(*words: object) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(hashlib.sha256(" ".join(map(str, words)).encode()).digest()))


def draw_conditions(
    key: str, speaker: str, noises: Sequence[str], filters: Sequence[str], options: CorruptionOptions
) -> Iterator[Condition]:
    """The draws depend on the seed and the ids alone, so any subset or split of a data set gets the same ones."""
    rng = _generator(options.seed, "speaker", speaker)
    chosen = str(rng.choice(filters)) if filters and rng.random() < options.filtered_fraction else ""
    copies = {f"{noise}-": [noise] for noise in noises} if options.each_noise else {"": noises}
    for prefix, candidates in copies.items():
        rng = _generator(options.seed, "utterance", prefix + key)
        noise, snr = "", np.inf
        if candidates and rng.random() < options.noisy_fraction:
            noise = candidates[int(rng.integers(len(candidates)))]
            snr = round(rng.uniform(options.min_snr, options.max_snr), 2)
        yield Condition(prefix + key, prefix + speaker, chosen, noise, snr, rng.random())
