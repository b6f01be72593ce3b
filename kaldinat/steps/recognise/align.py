"""Aligns a data directory, with word and phone times."""

from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import copy_files, join_files, require_files
from kaldinat.directories.lang import Lang
from kaldinat.directories.output import output_dir
from kaldinat.directories.system import PASS_TABLES, SETUP_FILES
from kaldinat.features.options import MfccOptions
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.configs import read_options
from kaldinat.formats.front_end import front_end_of, read_front_end
from kaldinat.formats.streams import open_output, write_text
from kaldinat.formats.tables import TableWriter
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_pass
from kaldinat.log import logger
from kaldinat.passes.speakers import RecognitionSetup, SpeakerOptions, SpeakerPasses
from kaldinat.passes.transcripts import StepAlignOptions, TranscriptAligner
from kaldinat.search.ctm import ctm_lines
from kaldinat.search.recogniser import Recogniser, Result

_COPIED = ("final.mdl", "final.occs", "final.ubm", "nat.json", *SETUP_FILES)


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
) -> None:
    data_dir, config = DataDir(data), front_end_of(mfcc_config, source, data)
    FeaturePipeline(data_dir, read_front_end(source))
    require_files(source, ("final.mdl", "tree"), "give the directory of a trained model")
    Lang(lang).check_phones(source)
    setup = RecognitionSetup(data, source / "final.mdl", config, compensation, adaptation)
    setup.load().check_fit(data_dir)
    arguments, count = {"setup": setup, "lang": lang, "options": options}, jobs.count(len(data_dir.spk2utt))
    with output_dir(ali_dir, "align", arguments, "final.mdl", (*_COPIED, *PASS_TABLES)) as out:
        arguments = arguments | {"out": out.staging}
        done = run_pass(_align_job, arguments, out.log("align"), count, jobs.cmd, len(data_dir.utterances))
        for name in ("words.ctm", "phones.ctm"):
            join_files((out.staging / f".{name}.{number}" for number in range(1, count + 1)), out.staging / name)
        write_text(out.staging / "num_jobs", f"{count}\n")
        copy_files(source, out.staging, _COPIED)
    logger.info("Aligned %d utterances into %s, with their times in words.ctm and phones.ctm", done, ali_dir)


def _align_job(job: Job, setup: RecognitionSetup, lang: Path, options: StepAlignOptions, out: Path) -> None:
    language, config = Lang(lang), setup.mfcc_config
    frame_shift = (read_options(MfccOptions, config) if config else MfccOptions()).frame_shift / 1000
    with (
        SpeakerPasses(job, setup, out) as passes,
        TableWriter(out / f"ali.{job.number}.gz", INT_VECTOR) as alignments,
        open_output(out / f".words.ctm.{job.number}") as word_times,
        open_output(out / f".phones.ctm.{job.number}") as phone_times,
    ):
        transitions = passes.recogniser.transitions
        aligner = TranscriptAligner(passes.data, language, setup.model.with_name("tree"), transitions, options)
        times = language.ctm(transitions)

        def early_pass(adapted: Recogniser, key: str, feats: Floats, distortion: Distortion) -> Result:
            return aligner.align(adapted, aligner.graph(key), feats, distortion, refine=False)

        def last_passes(adapted: Recogniser, key: str, feats: Floats, distortion: Distortion | None) -> Result:
            result = aligner.align(adapted, aligner.graph(key), feats, distortion)
            words, phones = times.words(result.path.alignment, aligner.words(key)), times.phones(result.path.alignment)
            alignments.write(key, result.path.alignment)
            word_times.write(ctm_lines(key, words, language.word_names, frame_shift).encode())
            phone_times.write(ctm_lines(key, phones, language.phone_names, frame_shift).encode())
            return result

        passes.run(early_pass, last_passes)
