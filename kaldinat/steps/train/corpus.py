"""The step `train-corpus`: every stage from a folder of recordings to a system and its report."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from zlib import crc32

from kaldinat.directories.corrections import Corrections
from kaldinat.directories.files import copy_files, digest
from kaldinat.directories.model import SETUP_FILES
from kaldinat.directories.output import output_dir
from kaldinat.directories.ownership import record_path
from kaldinat.errors import KaldinatError
from kaldinat.formats.front_end import has_fmllr
from kaldinat.formats.records import read_record, to_json, write_record
from kaldinat.jobs.job import JobOptions
from kaldinat.log import logger
from kaldinat.recordings.dictionary import pronunciations_of
from kaldinat.recordings.folder import Recording, find_recordings
from kaldinat.recordings.pronunciation.pronouncer import (
    GUESSES,
    UNKNOWN,
    Pronouncer,
)
from kaldinat.steps.inspect.report import ReportOptions, report
from kaldinat.steps.train.corpus_data import TrainCorpusOptions
from kaldinat.steps.train.corpus_stages import Stages

_STEP = "train-corpus"
_KEY_FILES = ("final.mdl", "graph/HCLG.fst")


def train_corpus(corpus: Path, out: Path, options: TrainCorpusOptions, jobs: JobOptions = JobOptions()) -> None:
    """`out` becomes a model's directory. Until then its stages lie in `out`/stages, and a stopped run goes on."""
    if options.held_out > 0.5:
        raise KaldinatError(f"--held-out={options.held_out:g} leaves too little to train on: give at most 0.5")
    recordings = find_recordings(corpus, options)
    work = out / "stages"
    if not any(each.transcript for each in recordings):
        raise KaldinatError(f"{corpus} has no transcripts: put a .lab, .txt or .TextGrid beside each recording")
    if out.resolve().is_relative_to(corpus.resolve()) or (
        out.exists() and any(out.iterdir()) and not (work.is_dir() or record_path(out, _STEP).is_file())
    ):
        raise KaldinatError(f"{out} holds other files, or lies in the corpus: give a new folder for the model")
    pronouncer = Pronouncer(Path(options.dictionary), options)
    plan = _plan(recordings, pronouncer, options)
    earlier = read_record(record_path(out, _STEP)) if record_path(out, _STEP).is_file() else {"kept_stages": False}
    if earlier.get("plan") == plan and all((out / name).is_file() for name in _KEY_FILES) and not options.keep_stages:
        logger.info("%s is the model of these recordings and options already", out)
        return
    keeps = options.keep_stages or (earlier.get("kept_stages", True) and work.is_dir())  # the user may work in those
    stages = Stages(work, plan, options, pronouncer, jobs)
    record = {"corpus": corpus, "options": options, "plan": plan, "kept_stages": keeps}
    corrections = Corrections(out, _STEP)
    with output_dir(out, _STEP, record, "final.mdl", ["final.*", "graph/", "report.html", *SETUP_FILES]) as target:
        last = stages.run(corpus)
        copy_files(last, target.staging, ("final.mdl", "final.alimdl", "final.occs", *SETUP_FILES))
        usage = {"trained_with_fmllr": has_fmllr(last), "language": options.language}
        write_record(target.staging / "nat.json", read_record(last / "nat.json") | usage)
        graph = (path for path in (last / "graph").rglob("[!.]*") if path.parent.name != "log")
        copy_files(last, target.staging, (str(path.relative_to(last)) for path in graph))
        copy_files(work, target.staging, [GUESSES, UNKNOWN])
        if results := stages.decode(last):
            with stages.logged("report"):
                table = report(results, ReportOptions(html=str(target.staging / "report.html")))
            print(table)
        corrections.protect(target, [], [GUESSES, UNKNOWN])
    if not keeps:
        shutil.rmtree(work)
    logger.info("Wrote the model %s%s", out, f", and {out / 'report.html'}" * bool(results))


def _plan(recordings: Sequence[Recording], pronouncer: Pronouncer, options: TrainCorpusOptions) -> str:
    """All that the model depends on."""
    files = [Path(options.language_model), *(path for each in recordings for path in (each.audio, each.transcript))]
    texts = to_json([[each.name for each in recordings], pronunciations_of(pronouncer.listed)])
    return to_json([replace(options, keep_stages=False), crc32(texts.encode()), digest(filter(None, files))])
