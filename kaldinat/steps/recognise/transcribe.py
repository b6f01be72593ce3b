"""The step `transcribe`."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldinat.errors import UtteranceError
from kaldinat.formats.records import VERSION
from kaldinat.formats.spreadsheet import one_line
from kaldinat.log import Tally, logger
from kaldinat.options import option
from kaldinat.recordings.dictionary import Dictionary, read_entries
from kaldinat.recordings.folder import find_audio
from kaldinat.recordings.pretrained import PretrainedModel
from kaldinat.recordings.speaker import Utterance
from kaldinat.recordings.transcriber import TranscribeOptions, Transcriber
from kaldinat.recordings.transcript import Transcript, ctm_keys, ctm_text, to_fields

_BATCH_FRAMES = 150_000  # of one speaker's, that are adapted to together


@dataclass(frozen=True)
class PrintOptions:
    output_format: str = option(
        "text", "A line of words for each file, or with times and confidences", choices=("text", "ctm", "json")
    )
    same_speaker: bool = option(False, "Adapt to all the files together, which helps short ones")
    dictionary: str = option("", "With --language-model: the words and their phones")
    language_model: str = option("", "An ARPA file, for a model without a graph, such as MFA's")


def transcribe(
    model: PretrainedModel, audio: Sequence[Path], search: TranscribeOptions, options: PrintOptions
) -> Iterator[str]:
    """What is to be printed, as each file is done. A folder stands for the recordings in it."""
    files = list(dict.fromkeys(file for path in audio for file in (find_audio(path) if path.is_dir() else [path])))
    keys = dict(zip(files, ctm_keys([os.path.splitext(file)[0] for file in files]), strict=True))
    dictionary = (
        Dictionary(model, read_entries(Path(options.dictionary), model.plain_phones)) if options.dictionary else None
    )
    transcriber = Transcriber(model, dictionary, Path(options.language_model) if options.language_model else None)
    tally = Tally()
    batch: list[tuple[Path, Utterance]] = []
    for number, file in enumerate(files, 1):
        try:
            batch.append((file, utterance := Utterance.of_file(model, file)))
            if len(utterance.statics) and utterance.is_silent.all():
                logger.warning("%s is digital silence: check the recording", file)
        except UtteranceError as error:
            tally.skip(str(file), str(error))
        if options.same_speaker and number < len(files) and sum(len(each.statics) for _, each in batch) < _BATCH_FRAMES:
            continue
        for (name, _), outcome in zip(batch, transcriber.transcribe([each for _, each in batch], search), strict=True):
            with tally.utterance(str(name)):
                if isinstance(outcome, UtteranceError):
                    raise outcome
                yield _formatted(name, keys[name], outcome, options.output_format)
        batch = []
    tally.finish()


def _formatted(file: Path, key: str, transcript: Transcript, form: str) -> str:
    if form == "json":
        return json.dumps({"version": VERSION, "file": str(file), **to_fields(transcript)}) + "\n"
    return ctm_text(key, transcript) if form == "ctm" else f"{one_line(str(file))}\t{transcript.text}\n"
