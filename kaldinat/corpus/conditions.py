"""Which noise, SNR and filter each utterance gets."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kaldinat.errors import KaldinatError
from kaldinat.options import option

_NO_ROOMS: Mapping[str, float] = {}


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
    rooms: str = option("", "Room responses: a folder, searched recursively, or Kaldi's rir_list. A speaker keeps one")
    reverberant_fraction: float = option(1.0, "Chance that an utterance is heard in its speaker's room", minimum=0)
    noise_turns: int = option(1, "Noises that take equal turns in an utterance, each at an SNR of its own", minimum=1)
    keep_original: bool = option(False, "Keep each utterance as it is too, and put 'mixed-' before the copies' ids")

    def __post_init__(self) -> None:
        if not -200 <= self.min_snr <= self.max_snr <= 200:
            raise KaldinatError(
                f"--min-snr={self.min_snr:g} and --max-snr={self.max_snr:g} are no range: "
                "give both, the lower first, between -200 and 200"
            )
        if max(self.noisy_fraction, self.filtered_fraction, self.reverberant_fraction) > 1:
            raise KaldinatError(
                "--noisy-fraction, --filtered-fraction or --reverberant-fraction is above 1: give a fraction"
            )


@dataclass(frozen=True)
class Condition:
    """One corrupted copy of an utterance."""

    key: str
    speaker: str
    filter: str  # "" for none
    noise: str  # "" for none
    snr: float  # in dB; infinite without noise
    position: float  # where the noise starts, as a fraction of its length
    room: str = ""
    later_noises: tuple[tuple[str, float], ...] = ()  # with their SNRs, which take over in turn

    @property
    def environment(self) -> str:
        """The name in utt2env, such as babble+mic01."""
        noise = "changing" if self.later_noises else self.noise or "clean"
        return "+".join(filter(None, (noise, self.filter, self.room)))


def _generator(*words: object) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(hashlib.sha256(" ".join(map(str, words)).encode()).digest()))


def draw_conditions(
    key: str,
    speaker: str,
    noises: Sequence[str],
    filters: Sequence[str],
    options: CorruptionOptions,
    rooms: Mapping[str, float] = _NO_ROOMS,
) -> Iterator[Condition]:
    """The draws depend on the seed and the ids alone, so any subset or split of a data set gets the same ones.

    `rooms` gives each room's weight.
    """
    if options.keep_original:
        yield Condition(key, speaker, "", "", np.inf, 0.0)
    weights = np.array(list(rooms.values()), float)
    rng = _generator(options.seed, "speaker", speaker)
    microphone = str(rng.choice(filters)) if filters and rng.random() < options.filtered_fraction else ""
    copies = {f"{noise}-": [noise] for noise in noises} if options.each_noise else {"": noises}
    for prefix, candidates in copies.items():
        rng = _generator(options.seed, "utterance", prefix + key)
        is_noisy = candidates and rng.random() < options.noisy_fraction
        turns = [_draw_noise(candidates, options, rng) if is_noisy else ("", np.inf)]
        position = rng.random()
        room = ""
        if rooms and rng.random() < options.reverberant_fraction:
            room_rng = _generator(options.seed, "room", prefix + speaker)
            room = str(room_rng.choice(list(rooms), p=weights / weights.sum()))
        while is_noisy and len(turns) < options.noise_turns:
            others = [noise for noise in noises if noise != turns[-1][0]]
            turns.append(_draw_noise(others or noises, options, rng))
        if options.keep_original:
            prefix = prefix or "mixed-"
        if is_noisy or microphone or room or not options.keep_original:
            yield Condition(prefix + key, prefix + speaker, microphone, *turns[0], position, room, tuple(turns[1:]))


def _draw_noise(noises: Sequence[str], options: CorruptionOptions, rng: np.random.Generator) -> tuple[str, float]:
    """Its name, and its SNR in dB."""
    return noises[int(rng.integers(len(noises)))], round(rng.uniform(options.min_snr, options.max_snr), 2)
