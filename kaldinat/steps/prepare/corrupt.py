"""Writes a noisy copy of a data directory."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

import soundfile

from kaldinat.arrays import Floats
from kaldinat.corpus.conditions import Condition, CorruptionOptions, draw_conditions
from kaldinat.corpus.mixing import add_noises, apply_filter, reverberate, to_int16
from kaldinat.corpus.sources import FilterTable, NoiseFolder, Rooms
from kaldinat.directories.audio import UtteranceAudio
from kaldinat.directories.data import SYNTHETIC, DataDir, write_data_dir
from kaldinat.directories.feature_archives import STALE_WITH_NEW_AUDIO
from kaldinat.directories.files import copy_files
from kaldinat.directories.output import OutputDir, output_dir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.streams import open_output
from kaldinat.formats.text import write_keyed
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs
from kaldinat.log import Tally


class _Mixer:
    def __init__(self, data: DataDir, options: CorruptionOptions) -> None:
        self._data = data
        self._options = options
        self._noises = NoiseFolder(Path(options.noises) if options.noises else None)
        self._filters = FilterTable(Path(options.filters) if options.filters else None)
        self._rooms = Rooms(Path(options.rooms) if options.rooms else None)

    def conditions(self, keys: Sequence[str]) -> Iterator[tuple[str, Condition]]:
        """Each noisy copy of the utterances, with the key of its original."""
        noises, filters = self._noises.names, self._filters.names
        for key in keys:
            speaker = self._data.utt2spk[key]
            for condition in draw_conditions(key, speaker, noises, filters, self._options, self._rooms.weights):
                yield key, condition

    def mix(self, samples: Floats, rate: int, condition: Condition) -> Floats:
        """Through the room, then the microphone's filter, and then into the noise."""
        if condition.room:
            samples = reverberate(samples, self._rooms.samples(condition.room, rate))
        if condition.filter:
            samples = apply_filter(samples, self._filters.taps(condition.filter, rate))
        if condition.noise:
            turns = []
            for name, snr in ((condition.noise, condition.snr), *condition.later_noises):
                noise = self._noises.samples(name, rate)
                turns.append((noise, snr, int(condition.position * len(noise))))
            samples = add_noises(samples, turns, rate)
        return samples


def _wav_path(out: Path, condition: Condition) -> Path:
    return out / "wav" / f"{quote(condition.key, safe='')}.wav"


def corrupt(data_dir: Path, out: Path, options: CorruptionOptions, jobs: JobOptions) -> None:
    if not options.noises and (options.each_noise or not (options.filters or options.rooms)):
        raise KaldinatError("There is no noise to add: give --noises=FOLDER, or only --filters=FILE or --rooms=FOLDER")
    data = DataDir(data_dir)
    copies = list(_Mixer(data, options).conditions(data.utterances))
    if len({condition.key for _, condition in copies}) < len(copies):
        raise KaldinatError("A noise's name before one id spells another's before another: rename the noises")
    sources = {Path(location).resolve() for location in data.wav_scp.values() if not location.endswith("|")}
    if out.resolve() == data_dir.resolve() or any(_wav_path(out.resolve(), each) in sources for _, each in copies):
        raise KaldinatError(f"{out} holds the data that is to be corrupted: give a new directory")
    arguments = {"data_dir": data_dir, "options": options}
    with output_dir(out, "corrupt", arguments, "wav.scp", STALE_WITH_NEW_AUDIO, bulk="wav") as target:
        arguments = arguments | {"out": target.staging}
        count = jobs.count(len(data.utterances))
        run_jobs(corrupt_job, arguments, target.log("corrupt"), count=count, cmd=jobs.cmd, total=len(copies))
        _write_lists(target, data, copies)


def _write_lists(target: OutputDir, data: DataDir, copies: Sequence[tuple[str, Condition]]) -> None:
    out = target.staging
    tally = Tally()
    done = []
    for key, condition in copies:
        with tally.utterance(condition.key):
            if not _wav_path(out, condition).exists():
                raise UtteranceError(f"it could not be mixed; see {target.log('corrupt')}.*.log")
            done.append((key, condition))
    tally.finish()
    text = None if data.text is None else {each.key: data.text[key] for key, each in done if key in data.text}
    write_data_dir(out, {each.key: each.speaker for _, each in done}, text)
    copy_files(data.path, out, [SYNTHETIC])
    write_keyed(out / "utt2env", {each.key: each.environment for _, each in done})
    write_keyed(out / "utt2snr", {each.key: f"{each.snr:g}" for _, each in done})
    write_keyed(out / "wav.scp", {each.key: str(_wav_path(target.path.resolve(), each)) for _, each in done})


def corrupt_job(job: Job, data_dir: Path, out: Path, options: CorruptionOptions) -> None:
    data = DataDir(data_dir)
    mixer = _Mixer(data, options)
    audio = UtteranceAudio(data)
    for key, condition in mixer.conditions(data.split(job.number, job.count)):
        with job.utterance(condition.key):
            samples, rate = audio(key)
            wav = io.BytesIO()
            soundfile.write(wav, to_int16(mixer.mix(samples, rate, condition)), rate, format="WAV")
            with open_output(_wav_path(out, condition)) as stream:
                stream.write(wav.getbuffer())
