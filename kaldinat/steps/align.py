"""Aligns a data directory, with word and phone times."""

from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.features.options import MfccOptions
from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.configs import read_options
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.streams import open_output, write_text
from kaldinat.formats.tables import TableWriter
from kaldinat.log import Tally, logger
from kaldinat.search.ctm import ctm_lines
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.steps.experiment import SETUP_FILES, check_fit, copy_files, front_end_of, join_files, require_files
from kaldinat.steps.feature_pipeline import FeaturePipeline
from kaldinat.steps.jobs import Job, JobOptions, run_jobs
from kaldinat.steps.lang_dir import Lang
from kaldinat.steps.outcome import check_pass, report_job, staged
from kaldinat.steps.speakers import SpeakerOptions, SpeakerPasses
from kaldinat.steps.system import System
from kaldinat.steps.transcripts import StepAlignOptions, TranscriptAligner

_MODEL_FILES = ("final.mdl", "final.occs", "final.ubm", "mfcc.conf", "nat.json")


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
    data_dir = DataDir(data)
    FeaturePipeline(data_dir, source)
    require_files(source, ("final.mdl", "tree"), "give the directory of a trained model")
    Lang(lang).check_phones(source)
    front_end = front_end_of(mfcc_config, source, data)
    check_fit(System(source / "final.mdl", front_end, compensation), data_dir, source)
    count, log = jobs.count(len(data_dir.spk2utt)), ali_dir / "log" / "align"
    with staged(ali_dir, "ali.*.gz", "noise.*.ark", "speakers.*.ark", "fsts.*.gz") as out:
        arguments: dict[str, object] = {
            "data": data,
            "lang": lang,
            "source": source,
            "out": out,
            "front_end": front_end,
        }
        arguments |= {"compensation": compensation, "options": options, "adaptation": adaptation}
        run_jobs(_align_job, arguments, log, count=count, cmd=jobs.cmd, total=len(data_dir.utterances))
        done = check_pass(out, count, log)
        for name in ("words.ctm", "phones.ctm"):
            join_files((out / f"{name}.{number}" for number in range(1, count + 1)), out / name)
        write_text(out / "num_jobs", f"{count}\n")
        copy_files(source, ali_dir, (*SETUP_FILES, *_MODEL_FILES))
    logger.info("Aligned %d utterances into %s, with their times in words.ctm and phones.ctm", done, ali_dir)


def _align_job(
    job: Job,
    data: Path,
    lang: Path,
    source: Path,
    out: Path,
    front_end: Path | None,
    compensation: CompensationOptions,
    options: StepAlignOptions,
    adaptation: SpeakerOptions,
) -> None:
    data_dir, language, tally = DataDir(data), Lang(lang), Tally()
    system, features = System(source / "final.mdl", front_end, compensation), FeaturePipeline(data_dir, source)
    aligner = TranscriptAligner(data_dir, language, source / "tree", system.model.transitions, options)
    times = language.ctm(system.model.transitions)
    frame_shift = (read_options(MfccOptions, front_end) if front_end else MfccOptions()).frame_shift / 1000

    def early_pass(adapted: Recogniser, key: str, feats: Floats, distortion: Distortion) -> Result:
        return aligner.align(adapted, aligner.graph(key), feats, distortion, refine=False)

    with (
        TableWriter(out / f"ali.{job.number}.gz", INT_VECTOR) as alignments,
        TableWriter(out / f"noise.{job.number}.ark" if system.basis else "", MATRIX) as distortions,
        open_output(out / f"words.ctm.{job.number}") as word_times,
        open_output(out / f"phones.ctm.{job.number}") as phone_times,
        SpeakerPasses(system.recogniser, features, adaptation, source, out / f"speakers.{job.number}.ark") as speakers,
    ):
        keys = data_dir.split(job.number, job.count, by_speaker=True)
        for key, adapted, distortion in speakers(data_dir, keys, early_pass):
            with tally.utterance(key):
                result = aligner.align(adapted, aligner.graph(key), features(key), distortion)
                alignment = result.path.alignment
                words, phones = times.words(alignment, aligner.words(key)), times.phones(alignment)
                alignments.write(key, alignment)
                distortions.write(key, result.distortion.to_matrix())
                word_times.write(ctm_lines(key, words, language.word_names, frame_shift).encode())
                phone_times.write(ctm_lines(key, phones, language.phone_names, frame_shift).encode())
            job.tick()
    report_job(tally, out, job)
