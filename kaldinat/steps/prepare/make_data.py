"""The step `make-data`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

import numpy as np
import soundfile

from kaldinat.directories.data import SYNTHETIC, write_data_dir
from kaldinat.directories.feature_archives import STALE_WITH_NEW_AUDIO
from kaldinat.directories.files import copy_files
from kaldinat.directories.output import output_dir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.blocks import resampled
from kaldinat.features.silence import sounding_span
from kaldinat.formats.channels import read_speech
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.spreadsheet import table_text
from kaldinat.formats.streams import write_text
from kaldinat.formats.text import write_keyed
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs
from kaldinat.log import Tally, logger
from kaldinat.options import option
from kaldinat.recordings.dictionary import read_dictionary
from kaldinat.recordings.folder import CorpusOptions, Turn, excess_of_words, find_recordings
from kaldinat.recordings.pronunciation.pronouncer import UNKNOWN
from kaldinat.recordings.text import KnownWords, folded, split_words

LONG_SECONDS = 60  # of an utterance; a longer one is seldom aligned from a flat start


@dataclass(frozen=True)
class MakeDataOptions(CorpusOptions):
    dictionary: str = option("", "Write the words as this lexicon does; otherwise they are in lower case")
    sample_frequency: int = option(16000, "The rate that the audio is converted to, in Hz", minimum=1000)


class _Ids(dict[object, str]):
    """Names of letters, digits and underscores, which sort after the hyphen that joins them, as Kaldi needs."""

    def __init__(self) -> None:
        super().__init__()
        self._taken: set[str] = set()

    def of(self, thing: object, name: str) -> str:
        """The id of `thing`. A new one is made from `name`."""
        if thing not in self:
            plain = re.sub(r"\W", "_", name)[-60:]
            candidates = chain([plain], (f"{plain}_{number}" for number in count(2)))
            # Some file systems ignore case.
            self[thing] = next(each for each in candidates if each.lower() not in self._taken)
            self._taken.add(self[thing].lower())
        return self[thing]


def make_data(corpus: Path, data: Path, options: MakeDataOptions, jobs: JobOptions = JobOptions()) -> None:
    """Writes a data directory, with its audio as WAV at one rate, from a folder of recordings and transcripts."""
    recordings = find_recordings(corpus, options)
    tally = Tally()
    if data.resolve().is_relative_to(corpus.resolve()):
        raise KaldinatError(f"{data} is within the corpus, whose audio it would double: give a folder outside it")
    lexicon = read_dictionary(Path(options.dictionary)) if options.dictionary else {}
    spellings = {folded(entry.word): entry.word for entry in reversed(lexicon)}
    known = KnownWords(spellings)
    transcribed = any(each.transcript for each in recordings)
    sources, speakers = _Ids(), _Ids()
    turns_of_source: dict[str, list[Turn]] = {}
    plan = {}
    for recording in recordings:
        try:
            turns = recording.turns(known) if transcribed else [Turn(recording.speaker, "")]
        except UtteranceError as error:
            tally.skip(recording.name, str(error))
            continue
        for turn in turns:
            name = recording.name + ("" if turn.side is None else f"_{turn.side + 1}")
            source = sources.of((recording.name, turn.side), name)
            plan[source] = recording.audio, turn.side
            turns_of_source.setdefault(source, []).append(turn)

    with output_dir(
        data, "make-data", {"corpus": corpus, "options": options}, "wav.scp", STALE_WITH_NEW_AUDIO, "wav"
    ) as out:
        write_record(out.staging / ".plan", {"sources": list(plan.items())})
        arguments = {"staging": out.staging, "rate": options.sample_frequency}
        run_jobs(
            _convert_job, arguments, out.log("make_data"), count=jobs.count(len(plan)), cmd=jobs.cmd, total=len(plan)
        )
        faults = {
            key: fault for path in out.staging.glob(".faults.*") for key, fault in read_record(path)["faults"].items()
        }
        segments = {}
        utt2spk = {}
        text = {}
        for source, turns in turns_of_source.items():
            with tally.utterance(str(plan[source][0])):
                if source in faults:
                    raise UtteranceError(faults[source])
                for name, turn, start, end in _utterances(source, turns, out.staging / f"wav/{source}.wav"):
                    words = [spellings.get(word, word) for word in split_words(turn.text, known)]
                    if fault := excess_of_words(len(words), end - start):
                        logger.warning("%s is left out: %s", name, fault)
                        continue
                    speaker = speakers.of(turn.speaker, turn.speaker)
                    key = f"{speaker}-{name}"
                    utt2spk[key] = speaker
                    segments[key] = source, start, end
                    text[key] = words
        tally.finish()
        if not utt2spk:
            raise KaldinatError("No transcript fits its audio: check that they belong together")
        copy_files(corpus, out.staging, [SYNTHETIC])
        write_data_dir(out.staging, utt2spk, text if transcribed else None)
        write_keyed(out.staging / "segments", {key: "{} {:.3f} {:.3f}".format(*each) for key, each in segments.items()})
        wavs = {source: str(data.resolve() / f"wav/{source}.wav") for source, _, _ in segments.values()}
        write_keyed(out.staging / "wav.scp", wavs)
        listed = set(spellings.values())
        unknown = Counter(word for words in text.values() for word in words if listed and word not in listed)
        write_text(out.staging / UNKNOWN, table_text([("word", "count"), *unknown.most_common()]))
    if unknown:
        logger.warning("%d words are not in the dictionary: see %s", unknown.total(), data / UNKNOWN)
    long = [key for key, (_, start, end) in segments.items() if end - start > LONG_SECONDS]
    if transcribed and long:
        logger.warning(
            "%d utterances are too long to train on well, first %s: cut them in a TextGrid", len(long), long[0]
        )
    logger.info("Wrote %s: %d utterances of %d speakers", data, len(utt2spk), len(set(utt2spk.values())))


def _utterances(source: str, turns: Sequence[Turn], wav: Path) -> Iterator[tuple[str, Turn, float, float]]:
    """With their times, which leave out digital silence at the edges."""
    info = soundfile.info(wav)
    duration, rate = info.duration, info.samplerate
    inside = [turn for turn in turns if turn.start + 0.01 < min(turn.end or duration, duration)]
    if not inside:
        raise UtteranceError("it ends before anything is said; check the audio, and the times of its TextGrid")
    if len(inside) < len(turns):
        logger.warning("%s ends before %d of its intervals, which are left out", source, len(turns) - len(inside))
    for number, turn in enumerate(inside, 1):
        name = f"{source}-{number:04}" if len(turns) > 1 else source
        first, last = (round(seconds * rate) for seconds in (turn.start, min(turn.end or duration, duration)))
        start, end = sounding_span(soundfile.read(wav, start=first, stop=last, dtype="int16")[0], rate)
        yield name, turn, (first + start) / rate, (first + end) / rate


def _convert_job(job: Job, staging: Path, rate: int) -> None:
    faults = {}
    for source, (audio, side) in read_record(staging / ".plan")["sources"][job.number - 1 :: job.count]:
        try:
            own_rate, blocks = read_speech(Path(audio), side)
            with soundfile.SoundFile(staging / f"wav/{source}.wav", "w", rate, 1, "PCM_16") as wav:
                for block in resampled(blocks, own_rate, rate):
                    wav.write(block.round().clip(-32768, 32767).astype(np.int16))
        except UtteranceError as error:
            (staging / f"wav/{source}.wav").unlink(missing_ok=True)
            faults[source] = str(error)
        except soundfile.LibsndfileError as error:
            raise KaldinatError(f"Cannot write the audio of {source} ({error}): check the free space") from None
        job.tick()
    write_record(staging / f".faults.{job.number}", {"faults": faults})
