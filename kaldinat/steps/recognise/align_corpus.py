"""The step `align-corpus`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.corrections import Corrections
from kaldinat.directories.output import output_dir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.lexicon import lexicon_text
from kaldinat.formats.mfa import DEFAULT_SPEAKER, dictionaries_by_speaker
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.spreadsheet import table_text
from kaldinat.formats.streams import write_text
from kaldinat.formats.textgrid import Interval
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs
from kaldinat.log import Tally, logger
from kaldinat.recordings.aligner import NOT_ALIGNED, CorpusAlignOptions, align_speaker
from kaldinat.recordings.dictionary import Dictionary, entries_from_json, pronunciations_of
from kaldinat.recordings.folder import CorpusOptions, Recording, Turn, find_recordings
from kaldinat.recordings.pretrained import ModelOptions, PretrainedModel
from kaldinat.recordings.pronunciation.pronouncer import (
    GUESSES,
    UNKNOWN,
    Pronouncer,
    PronunciationOptions,
    warn_of_unknown,
)
from kaldinat.recordings.results import SUFFIXES, TABLE, FormatOptions, Results
from kaldinat.recordings.speaker import Utterance
from kaldinat.recordings.transcript import Transcript, from_fields, joined, to_fields

_STEP = "align-corpus"
_BATCH_CHARACTERS = 20_000  # of a speaker's text, about 25 minutes, are adapted to together


@dataclass(frozen=True)
class _Part:
    """One speaker's turns in one recording."""

    recording: int  # its position in the corpus
    audio: Path
    turns: Sequence[Turn]
    words: Sequence[Sequence[str]]  # of each turn

    @property
    def size(self) -> int:
        return sum(len(turn.text) for turn in self.turns)


_Batch = list[_Part]  # of one speaker


@dataclass(frozen=True)
class CorpusSetup:
    corpus: Path
    dictionary: Path
    model: Path
    compensation: CompensationOptions
    places: ModelOptions = ModelOptions()
    alignment: CorpusAlignOptions = CorpusAlignOptions()
    speakers: CorpusOptions = CorpusOptions()
    pronunciation: PronunciationOptions = PronunciationOptions()

    def load_model(self) -> PretrainedModel:
        return PretrainedModel(self.model, self.places, self.compensation)


class _Pronouncers:
    """Called with a speaker, gives that speaker's."""

    def __init__(self, setup: CorpusSetup) -> None:
        read = cache(partial(Pronouncer, options=setup.pronunciation, phones=setup.load_model().plain_phones))
        self._by_speaker = {speaker: read(own) for speaker, own in dictionaries_by_speaker(setup.dictionary).items()}

    def __call__(self, speaker: str) -> Pronouncer:
        return self._by_speaker.get(speaker, self._by_speaker[DEFAULT_SPEAKER])


def align_corpus(
    setup: CorpusSetup, out_dir: Path, formats: FormatOptions = FormatOptions(), jobs: JobOptions = JobOptions()
) -> None:
    recordings = find_recordings(setup.corpus, setup.speakers)
    pronouncer_of = _Pronouncers(setup)
    if out_dir.resolve() == setup.corpus.resolve():
        raise KaldinatError(f"The results would mix with the transcripts in {out_dir}: give a new folder for them")
    corrections = Corrections(out_dir, _STEP)
    corrections.require_unedited(f"{each.name}{suffix}" for each in recordings for suffix in formats.suffixes)
    turns: dict[int, list[Turn]] = {}
    faults: dict[int, str] = {}
    for number, recording in enumerate(recordings):
        try:
            turns[number] = recording.turns(pronouncer_of(recording.speaker).known)
        except UtteranceError as error:
            faults[number] = str(error)
    batches = _batches(recordings, turns, pronouncer_of)
    words: dict[Pronouncer, list[str]] = defaultdict(list)
    for batch in batches:
        words[pronouncer_of(_speaker(batch))] += _words(batch)
    unknown = warn_of_unknown(words, out_dir)
    with output_dir(out_dir, _STEP, {"setup": setup}, TABLE, ["review/*.flac", "review/*.jpg"]) as out:
        (work := out.staging / ".work").mkdir()
        count = jobs.count(len(batches))
        for number, split in enumerate(_split(batches, count), 1):
            for place, batch in enumerate(split):
                excerpt = pronouncer_of(_speaker(batch)).entries(_words(batch))  # far quicker to read than all
                write_record(work / f"batch.{number}.{place}", {"parts": batch, "dictionary": excerpt}, indent=None)
        total = sum(map(len, batches))
        run_jobs(_align_job, {"setup": setup, "work": work}, out.log("align"), count=count, cmd=jobs.cmd, total=total)

        results = Results(out.staging, recordings)
        tally = Tally()
        for number, recording in enumerate(recordings):
            by_speaker = faults.get(number) or _gather(work / str(number), turns[number])
            if isinstance(by_speaker, str):
                results.fail(recording, by_speaker)
                tally.skip(recording.name, by_speaker)
            else:
                # The formats of earlier runs are written again, or they would be stale.
                earlier = [each for each in SUFFIXES.values() if (out_dir / f"{recording.name}{each}").is_file()]
                with tally.utterance(recording.name):
                    results.add(recording, by_speaker, sorted({*formats.suffixes, *earlier}))
        tally.finish()
        results.finish()
        write_text(out.staging / UNKNOWN, table_text([("word", "count"), *unknown.most_common()]))
        guesses = [each for pronouncer, own in words.items() for each in pronunciations_of(pronouncer.guesses(own))]
        write_text(out.staging / GUESSES, lexicon_text(guesses, False))
        corrections.protect(out, results.files, [TABLE, UNKNOWN, GUESSES])
    logger.info(
        "Aligned %d of %d recordings into %s. %d are doubtful: open %s in a browser to check them",
        *(tally.done, len(recordings), out_dir, results.doubtful, out_dir / "review.html"),
    )


def _size(batch: _Batch) -> int:
    return sum(part.size for part in batch)


def _speaker(batch: _Batch) -> str:
    return batch[0].turns[0].speaker


def _words(batch: _Batch) -> Iterator[str]:
    return (word for part in batch for words in part.words for word in words)


def _batches(
    recordings: Sequence[Recording], turns: Mapping[int, Sequence[Turn]], pronouncer_of: _Pronouncers
) -> list[_Batch]:
    """A talkative speaker has several of equal size, which bounds the memory."""
    by_speaker: dict[str, _Batch] = defaultdict(list)
    for number, own in turns.items():
        for speaker in dict.fromkeys(turn.speaker for turn in own):
            spoken = [turn for turn in own if turn.speaker == speaker]
            words = [pronouncer_of(speaker).words_of(turn.text) for turn in spoken]
            by_speaker[speaker].append(_Part(number, recordings[number].audio, spoken, words))
    batches: dict[tuple[str, int], _Batch] = defaultdict(list)
    for speaker, parts in by_speaker.items():
        total = _size(parts) + 1
        done = 0
        for part in parts:
            batches[speaker, done * (1 + total // _BATCH_CHARACTERS) // total].append(part)
            done += part.size
    return list(batches.values())


def _split(batches: Sequence[_Batch], count: int) -> list[list[_Batch]]:
    """Among `count` jobs, with about as much text for each."""
    splits: list[list[_Batch]] = [[] for _ in range(count)]
    loads = [0] * count
    for batch in sorted(batches, key=_size, reverse=True):
        lightest = loads.index(min(loads))
        splits[lightest].append(batch)
        loads[lightest] += _size(batch)
    return splits


def _align_job(job: Job, setup: CorpusSetup, work: Path) -> None:
    """Leaves a record for each recording and speaker, in a folder named by the recording's number."""
    model = setup.load_model()
    for path in sorted(work.glob(f"batch.{job.number}.*")):
        stored = read_record(path)
        dictionary = Dictionary(model, entries_from_json(stored["dictionary"]))
        batch = [
            _Part(part["recording"], Path(part["audio"]), [Turn(**each) for each in part["turns"]], part["words"])
            for part in stored["parts"]
        ]
        for number, record in _align_batch(dictionary, batch, setup.alignment).items():
            (work / str(number)).mkdir(exist_ok=True)
            write_record(work / str(number) / path.name, record, indent=None)
            job.tick()


def _align_batch(dictionary: Dictionary, batch: _Batch, options: CorpusAlignOptions) -> dict[int, dict]:
    """By recording: the `speaker`, the transcripts of the `turns` that were aligned, and the `faults` of the rest."""
    records: dict[int, dict] = {}
    utterances: list[Utterance] = []
    owners: list[tuple[dict, Turn]] = []
    for part in batch:
        record = records.setdefault(part.recording, {"speaker": part.turns[0].speaker, "turns": [], "faults": []})
        try:
            utterances += _utterances(dictionary.model, part)
            owners += [(record, turn) for turn in part.turns]
        except UtteranceError as error:
            record["faults"].append({"start": 0, "end": 0, "text": "", "cause": str(error)})
    outcomes = align_speaker(dictionary, utterances, options)
    for (record, turn), utterance, outcome in zip(owners, utterances, outcomes, strict=True):
        if isinstance(outcome, Transcript):
            record["turns"].append(to_fields(outcome))
        elif turn.end is None or utterance.words:
            record["faults"].append(
                {"start": turn.start, "end": turn.end or 0, "text": turn.text, "cause": str(outcome)}
            )
    return records


def _utterances(model: PretrainedModel, part: _Part) -> list[Utterance]:
    whole = cache(partial(Utterance.of_file, model, part.audio))
    spoken = zip(part.turns, part.words, strict=True)
    return [whole(turn.side).turn(turn.start, turn.end, words, model) for turn, words in spoken]


def _gather(folder: Path, turns: Sequence[Turn]) -> Mapping[str, Transcript] | str:
    """A recording's transcripts in the order of its tiers, or why it has none."""
    records = {record["speaker"]: record for record in map(read_record, folder.iterdir())}
    own = {turn.speaker: records[turn.speaker] for turn in turns}
    aligned = [fields for record in own.values() for fields in record["turns"]]
    if not aligned:
        causes = (fault["cause"] for record in own.values() for fault in record["faults"])
        return str(next(causes, "its text has no words"))
    return {
        speaker: joined(
            [from_fields(fields) for fields in record["turns"]],
            aligned[0]["duration"],
            [Interval(fault["start"], fault["end"], f"{NOT_ALIGNED}: {fault['text']}") for fault in record["faults"]],
        )
        for speaker, record in own.items()
        if record["turns"] or record["faults"]
    }
