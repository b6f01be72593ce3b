"""The step `align-corpus`."""

import glob
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.output import output_dir
from kaldinat.directories.ownership import require_unedited
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.spreadsheet import table_text
from kaldinat.formats.streams import write_text
from kaldinat.formats.textgrid import Interval
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs
from kaldinat.log import Tally, logger
from kaldinat.recordings.aligner import NOT_ALIGNED, CorpusAlignOptions, align_speaker
from kaldinat.recordings.corpus import CorpusOptions, Turn, find_recordings
from kaldinat.recordings.dictionary import Dictionary
from kaldinat.recordings.model import Model, ModelOptions
from kaldinat.recordings.results import TABLE, FormatOptions, Results
from kaldinat.recordings.speaker import Passage
from kaldinat.recordings.transcript import Transcript, from_fields, joined, to_fields

UNKNOWN = "unknown_words.tsv"
_BATCH_CHARACTERS = 20_000  # of a speaker's text, about 25 minutes, are adapted to together

_Turns = dict[int, list[Turn]]  # by the number of the recording


@dataclass(frozen=True)
class CorpusSetup:
    corpus: Path
    dictionary: Path
    model: Path
    compensation: CompensationOptions
    places: ModelOptions = ModelOptions()
    alignment: CorpusAlignOptions = CorpusAlignOptions()
    speakers: CorpusOptions = CorpusOptions()

    def load(self) -> Dictionary:
        return Dictionary(self.dictionary, Model(self.model, self.places, self.compensation))


def align_corpus(
    setup: CorpusSetup, out_dir: Path, formats: FormatOptions = FormatOptions(), jobs: JobOptions = JobOptions()
) -> None:
    recordings, dictionary = find_recordings(setup.corpus, setup.speakers), setup.load()
    if out_dir.resolve() == setup.corpus.resolve():
        raise KaldinatError(f"The results would mix with the transcripts in {out_dir}: give a new folder for them")
    names = [f"{each.name}{suffix}" for each in recordings for suffix in formats.suffixes]
    require_unedited(out_dir, "align-corpus", names)
    turns, faults = dict[int, list[Turn]](), dict[int, str]()
    for number, recording in enumerate(recordings):
        try:
            turns[number] = recording.turns()
        except UtteranceError as error:
            faults[number] = str(error)
    texts = [turn.text for own in turns.values() for turn in own]
    unknown = dictionary.warn_of_unknown(texts, f", and listed in {out_dir / UNKNOWN}")
    batches = _batches(turns)
    replaced = ["review/*.flac", "review/*.jpg", *(glob.escape(name) for name in names if (out_dir / name).exists())]
    with output_dir(out_dir, "align-corpus", {"setup": setup}, TABLE, replaced) as out:
        (work := out.staging / ".work").mkdir()
        write_text(work / "dictionary", dictionary.excerpt(texts))  # far quicker for the jobs to read
        setup, count = replace(setup, dictionary=work / "dictionary"), jobs.count(len(batches))
        for number, share in enumerate(_shares(batches, count), 1):
            plan = [[(n, recordings[n].audio, own) for n, own in batch.items()] for batch in share]
            write_record(work / f"job.{number}", {"batches": plan}, indent=None)
        total = sum(map(len, batches))
        run_jobs(_align_job, {"setup": setup, "work": work}, out.log("align"), count=count, cmd=jobs.cmd, total=total)

        results, tally = Results(out.staging, formats), Tally()
        for number, recording in enumerate(recordings):
            by_speaker = faults.get(number) or _gather(work / str(number), turns[number])
            if isinstance(by_speaker, str):
                results.fail(recording, by_speaker)
                tally.skip(recording.name, by_speaker)
            else:
                with tally.utterance(recording.name):
                    results.add(recording, by_speaker)
        tally.finish()
        results.finish()
        write_text(out.staging / UNKNOWN, table_text([("word", "count"), *unknown.most_common()]))
    logger.info(
        "Aligned %d of %d recordings into %s. %d are doubtful: open %s in a browser to check them",
        *(tally.done, len(recordings), out_dir, results.doubtful, out_dir / "review.html"),
    )


def _size(batch: _Turns) -> int:
    return sum(len(turn.text) for own in batch.values() for turn in own)


def _batches(turns: _Turns) -> list[_Turns]:
    """Each is of one speaker. A talkative speaker has several of equal size, which bounds the memory."""
    by_speaker: dict[str, _Turns] = {}
    for number, own in turns.items():
        for turn in own:
            by_speaker.setdefault(turn.speaker, {}).setdefault(number, []).append(turn)
    batches: list[_Turns] = []
    for spoken in by_speaker.values():
        total, done, parts = _size(spoken) + 1, 0, dict[int, _Turns]()
        for number, own in spoken.items():
            parts.setdefault(done * (1 + total // _BATCH_CHARACTERS) // total, {})[number] = own
            done += _size({number: own})
        batches += parts.values()
    return batches


def _shares(batches: Sequence[_Turns], count: int) -> list[list[_Turns]]:
    shares, loads = [list[_Turns]() for _ in range(count)], [0] * count
    for batch in sorted(batches, key=_size, reverse=True):
        shares[lightest := loads.index(min(loads))].append(batch)
        loads[lightest] += _size(batch)
    return shares


def _align_job(job: Job, setup: CorpusSetup, work: Path) -> None:
    """Leaves a record for each recording and speaker, in a folder named by the recording's number."""
    dictionary = setup.load()
    for place, batch in enumerate(read_record(work / f"job.{job.number}")["batches"]):
        passages, owners, records = list[Passage](), list[tuple[int, Turn]](), dict[int, dict]()
        for number, audio, fields in batch:
            turns = [Turn(**each) for each in fields]
            records[number] = {"speaker": turns[0].speaker, "turns": [], "faults": []}
            try:
                passages += list(_passages(dictionary, Path(audio), turns))
                owners += [(number, turn) for turn in turns]
            except UtteranceError as error:
                records[number]["faults"].append((0, 0, "", str(error)))
        for (number, turn), outcome in zip(owners, align_speaker(dictionary, passages, setup.alignment), strict=True):
            if isinstance(outcome, Transcript):
                records[number]["turns"].append(to_fields(outcome))
            elif turn.end is None or dictionary.words_of(turn.text):
                records[number]["faults"].append((turn.start, turn.end or 0, turn.text, str(outcome)))
        for number, record in records.items():
            (work / str(number)).mkdir(exist_ok=True)
            write_record(work / str(number) / f"{job.number}.{place}", record, indent=None)
            job.tick()


def _passages(dictionary: Dictionary, audio: Path, turns: Sequence[Turn]) -> Iterator[Passage]:
    whole = cache(partial(Passage.of_file, dictionary.model, audio))
    return (whole(turn.side).turn(turn.start, turn.end, turn.text, dictionary.model.frame_shift) for turn in turns)


def _gather(folder: Path, turns: Sequence[Turn]) -> Mapping[str, Transcript] | str:
    """A recording's transcripts in the order of its tiers, or why it has none."""
    records = {record["speaker"]: record for record in map(read_record, folder.iterdir())}
    own = {turn.speaker: records[turn.speaker] for turn in turns}
    if not (aligned := [fields for record in own.values() for fields in record["turns"]]):
        return str(next((fault[-1] for record in own.values() for fault in record["faults"]), "its text has no words"))
    return {
        speaker: joined(
            [from_fields(fields) for fields in record["turns"]],
            aligned[0]["duration"],
            [Interval(start, end, f"{NOT_ALIGNED}: {text}") for start, end, text, _ in record["faults"]],
        )
        for speaker, record in own.items()
        if record["turns"] or record["faults"]
    }
