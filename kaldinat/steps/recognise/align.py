"""Aligns a data directory, with word and phone times."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import cast

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.agreement import check_system, check_vocabulary
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import copy_files, join_files, require_files
from kaldinat.directories.lang import Lang
from kaldinat.directories.model import SETUP_FILES, SYSTEM_FILES
from kaldinat.directories.output import output_dir
from kaldinat.directories.ownership import require_apart
from kaldinat.features.mfcc import frame_offset
from kaldinat.features.options import MfccOptions
from kaldinat.features.parts import Features
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.configs import read_options
from kaldinat.formats.front_end import front_end_of, read_front_end
from kaldinat.formats.fst.graphs import FST, LATTICE
from kaldinat.formats.streams import open_output, write_text
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_lines
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_pass
from kaldinat.log import logger, report_safeguards, uncounted
from kaldinat.models.fst import Lattice
from kaldinat.options import option
from kaldinat.passes.adaptation import Ready, SatOptions, SpeakerOptions
from kaldinat.passes.speakers import RecognitionSetup, SpeakerPasses
from kaldinat.passes.transcripts import TranscriptAligner
from kaldinat.search.ctm import ctm_lines
from kaldinat.search.decoder import LatticeOptions
from kaldinat.search.fit import Fit
from kaldinat.search.searches import ForcedAlignment, Result, StepAlignOptions

_COPIED = ("final.mdl", "final.alimdl", "final.occs", "final.ubm", "nat.json", *SETUP_FILES)


@dataclass(frozen=True)
class AlignLatticeOptions:
    lattices: bool = option(False, "Also write lat.N.gz with each transcript's pronunciations, for chain training")
    final_beam: float = option(20.0, "Beam of those lattices", above=0)
    max_active: int = option(7000, "Keep at most this many states a frame for them", minimum=1)


def align(
    data: Path,
    lang: Path,
    source: Path,
    ali_dir: Path,
    compensation: CompensationOptions,
    options: StepAlignOptions = StepAlignOptions(),
    jobs: JobOptions = JobOptions(),
    mfcc_config: str = "",
    adaptation: SpeakerOptions = SpeakerOptions(),
    sat: SatOptions = SatOptions(),
    lattices: AlignLatticeOptions = AlignLatticeOptions(),
) -> None:
    data_dir = DataDir(data)
    language = Lang(lang)
    config = front_end_of(mfcc_config, source, data)
    FeaturePipeline(data_dir, read_front_end(source))
    require_files(source, ("final.mdl", "tree"), "give the directory of a trained model")
    require_apart(ali_dir, source, "align")
    setup = RecognitionSetup(data, source / "final.mdl", config, compensation, adaptation, lang, sat)
    system = setup.load()
    check_system(source, system.model.transitions, language)
    system.check_fit(data_dir)
    check_vocabulary(data_dir, language)
    arguments = {"setup": setup, "lang": lang, "options": options, "lattices": lattices}
    count = jobs.count(len(data_dir.spk2utt))
    with output_dir(ali_dir, "align", arguments, "final.mdl", SYSTEM_FILES) as out:
        arguments = arguments | {"out": out.staging}
        done = run_pass(_align_job, arguments, out.log("align"), count, jobs.cmd, len(data_dir.utterances))
        for name in ("words.ctm", "phones.ctm"):
            join_files((out.staging / f".{name}.{number}" for number in range(1, count + 1)), out.staging / name)
        write_text(out.staging / "num_jobs", f"{count}\n")
        doubtful = _list_scores(out.staging)
        copy_files(source, out.staging, _COPIED)
        copy_files(lang, out.staging, ["phones.txt"])
    if doubtful:
        logger.warning(
            "%d of %d alignments are doubtful, first %s: check their transcripts, at the times in %s",
            len(doubtful),
            done,
            doubtful[0],
            ali_dir / "scores.tsv",
        )
    logger.info("Aligned %d utterances into %s, with their times in words.ctm and phones.ctm", done, ali_dir)
    report_safeguards()


def _list_scores(out: Path) -> list[str]:
    """Writes scores.tsv, with the doubtful utterances first and the worst of them at the top, and names those."""
    rows = [line.split("\t") for part in out.glob(".scores.*") for line in read_lines(part)]
    rows.sort(key=lambda row: (row[-1] == "no", float(row[1]), row[0]))
    header = ["utterance", "score", "worst_score", "worst_start", "doubtful"]
    write_text(out / "scores.tsv", "".join("\t".join(row) + "\n" for row in [header, *rows]))
    return [row[0] for row in rows if row[-1] == "yes"]


def _align_job(
    job: Job, setup: RecognitionSetup, lang: Path, options: StepAlignOptions, lattices: AlignLatticeOptions, out: Path
) -> None:
    language = Lang(lang)
    mfcc = read_options(MfccOptions, setup.mfcc_config) if setup.mfcc_config else MfccOptions()
    frame_shift, offset = mfcc.frame_shift / 1000, frame_offset(mfcc)
    with (
        SpeakerPasses(job, setup, out) as passes,
        TableWriter(out / f"ali.{job.number}.gz", INT_VECTOR) as alignments,
        TableWriter(out / f"lat.{job.number}.gz" if lattices.lattices else "", LATTICE) as lattice_table,
        TableWriter(out / f"fsts.{job.number}.gz" if lattices.lattices else "", FST) as graphs,  # recipes remove them
        open_output(out / f".words.ctm.{job.number}") as word_times,
        open_output(out / f".phones.ctm.{job.number}") as phone_times,
        open_output(out / f".scores.{job.number}") as scores,
    ):
        transitions = passes.adaptation.recogniser.transitions
        aligner = TranscriptAligner(passes.data, language, setup.model.with_name("tree"), transitions, options)
        times = language.ctm(transitions)
        graph_of = lru_cache(1)(aligner.graph)

        def search_of(key: str) -> ForcedAlignment:
            return aligner.search(key, graph_of(key))

        def write(ready: Ready, features: Features, result: Result) -> None:
            key = ready.key
            alignment = result.path.alignment
            words = times.words(alignment, aligner.words(key))
            if lattices.lattices:
                lattice_table.write(key, _lattice(ready, search_of(key), features, result, lattices))
                graphs.write(key, graph_of(key))
            alignments.write(key, alignment)
            word_times.write(ctm_lines(key, words, language.word_names, frame_shift, offset).encode())
            phone_times.write(
                ctm_lines(key, times.phones(alignment), language.phone_names, frame_shift, offset).encode()
            )
            fit = Fit.of(ready.adapted.recogniser.compensator.scorer(result.distortion), features.scored, result.path)
            figures = f"{fit.score:.2f}\t{fit.worst:.2f}\t{fit.worst_frame * frame_shift + offset:.2f}"
            scores.write(f"{key}\t{figures}\t{'yes' if fit.is_doubtful else 'no'}\n".encode())

        passes.run(search_of, search_of, write, fmllr_passes=1)


def _lattice(
    ready: Ready, search: ForcedAlignment, features: Features, result: Result, options: AlignLatticeOptions
) -> Lattice:
    """Under the distortion and the safeguards that gave the alignment."""
    recogniser = ready.adapted.recogniser
    with uncounted():
        guarded = cast(ForcedAlignment, recogniser.safeguards.search(search, features, result.distortion))
    beams = LatticeOptions(options.final_beam, options.max_active, lattice_beam=options.final_beam)
    scorer = recogniser.compensator.scorer(result.distortion, search.pdfs)
    return guarded.lattice(recogniser.transitions, scorer, features, beams)
