"""Mix speech with rooms, microphones and noises as a plan says, into one data directory for each set.

Usage: python3 -m common.mix <plan> <local> <out>

<local> holds speech/{wav.scp,text} under the plan's source ids, and noises/ and rooms/ if the plan names any.
If it holds a file named speech/trimmed, SNRs are taken over whole utterances, and not over their active frames.
"""

import shutil
from itertools import groupby
from pathlib import Path

import numpy as np
import soundfile

from common.plan import Mix, read_plan
from common.script import run
from kaldinat.arrays import Floats
from kaldinat.corpus.mixing import apply_filter, reverberate, speech_power, to_int16, turn_weights
from kaldinat.corpus.sources import FilterTable, NoiseFolder
from kaldinat.directories.data import write_data_dir
from kaldinat.errors import KaldinatError
from kaldinat.formats.audio import read_audio
from kaldinat.formats.text import read_keyed, write_keyed

MICROPHONES = Path(__file__).with_name("microphones.tsv")


class Mixer:
    def __init__(self, local: Path) -> None:
        self._local = local
        self._noises, self._rooms = (
            NoiseFolder(local / name if (local / name).is_dir() else None) for name in ("noises", "rooms")
        )
        self._microphones = FilterTable(MICROPHONES)
        self._recordings, self.text = (read_keyed(local / "speech" / name) for name in ("wav.scp", "text"))
        self._trimmed = (local / "speech/trimmed").exists()

    def check(self, mix: Mix) -> None:
        wanted = [
            (mix.source, self._recordings, self._local / "speech/wav.scp"),
            (mix.source, self.text, self._local / "speech/text"),
            (mix.room, self._rooms.names, self._local / "rooms"),
            (mix.microphone, self._microphones.names, MICROPHONES),
            *((name, self._noises.names, self._local / "noises") for name, _ in mix.noises),
        ]
        for name, known, place in wanted:
            if name and name not in known:
                raise KaldinatError(
                    f"{mix.utterance} of {mix.set} needs {name}, which is not in {place}: "
                    "give a complete copy of each source, or correct the plan"
                )

    def __call__(self, mix: Mix) -> tuple[Floats, int]:
        audio = read_audio(self._recordings[mix.source])
        speech: Floats = audio.samples[:, 0].astype(np.float64)
        rate = audio.rate
        if not speech.any():
            raise KaldinatError(f"{self._recordings[mix.source]} is empty or silent: take it out of the plan")
        if mix.room:
            speech = reverberate(speech, self._rooms.samples(mix.room, rate))
        if mix.microphone:
            speech = apply_filter(speech, self._microphones.taps(mix.microphone, rate))
        if not mix.noises:
            return speech, rate
        power = np.mean(speech**2) if self._trimmed else speech_power(speech, rate)
        for (name, snr), weights in zip(mix.noises, turn_weights(len(speech), len(mix.noises), rate), strict=True):
            noise = self._excerpt(name, mix, len(speech), rate)
            speech = speech + noise * np.sqrt(weights * power / np.mean(noise**2)) * 10 ** (-snr / 20)
        return speech, rate

    def _excerpt(self, name: str, mix: Mix, length: int, rate: int) -> Floats:
        """Training loops over the first half of a noise, and testing over the second."""
        noise = self._noises.samples(name, rate)
        middle = (len(noise) + 1) // 2
        half = noise[:middle] if mix.set.startswith("train") else noise[middle:]
        if not half.any() or not (excerpt := half[(mix.offset + np.arange(length)) % len(half)]).any():
            raise KaldinatError(f"The noise {name} is silent for all of {mix.utterance}: cut the silence out of it")
        return excerpt.astype(np.float64)


def write_set(mixer: Mixer, mixes: list[Mix], folder: Path) -> None:
    partial = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    (partial / "wav").mkdir(parents=True)
    for mix in mixes:
        samples, rate = mixer(mix)
        soundfile.write(partial / f"wav/{mix.utterance}.wav", to_int16(samples), rate)
    text = {mix.utterance: mixer.text[mix.source].split() for mix in mixes}
    write_data_dir(partial, {mix.utterance: mix.speaker for mix in mixes}, text)
    write_keyed(partial / "utt2env", {mix.utterance: mix.environment for mix in mixes})
    write_keyed(partial / "wav.scp", {key: f"{folder}/wav/{key}.wav" for key in text})
    shutil.rmtree(folder, ignore_errors=True)
    partial.rename(folder)


def main(plan: Path, local: Path, out: Path) -> None:
    mixes, mixer = sorted(read_plan(plan), key=lambda mix: (mix.set, mix.utterance)), Mixer(local)
    for mix in mixes:
        if not mix.set.startswith(("train", "test")):
            raise KaldinatError(f"{plan} has a set named {mix.set}: begin each set's name with train or test")
        mixer.check(mix)
    for name, members in groupby(mixes, lambda mix: mix.set):
        write_set(mixer, list(members), out.resolve() / name)
        print(f"Mixed {out / name}", flush=True)


if __name__ == "__main__":
    run(main, __doc__)
