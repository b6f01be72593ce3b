"""The step `enhance`, and the rotations that go with its output in decoding."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.base import Compensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.enhancement.rotations import MateCompensator
from kaldinat.enhancement.snr import estimate_snr
from kaldinat.enhancement.stereo import StereoNormaliser
from kaldinat.enhancement.stereo_file import FILE_NAME, read_stereo_model
from kaldinat.enhancement.vts import VtsEnhancementOptions, VtsEnhancer
from kaldinat.errors import KaldinatError
from kaldinat.features.basis import CepstralBasis
from kaldinat.formats.codecs import VECTOR
from kaldinat.formats.configs import read_mfcc_config
from kaldinat.formats.data_dir import DataDir, write_data_dir
from kaldinat.formats.model import read_model
from kaldinat.formats.specifiers import Specifier
from kaldinat.formats.streams import copy_file
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.log import Tally
from kaldinat.models.gmm import GmmSet
from kaldinat.options import option
from kaldinat.steps.experiment import check_fit, front_end_of, trained_options
from kaldinat.steps.feature_dir import job_writer, new_features
from kaldinat.steps.feature_pipeline import FeaturePipeline, check_features
from kaldinat.steps.jobs import Job, JobOptions, run_jobs
from kaldinat.steps.outcome import check_pass, report_job
from kaldinat.steps.system import StepFrontEndOptions, System

_VECTORS = ("noise", "channel", "snr")
_UTTERANCE_TABLES = ("segments", "utt2dur", "utt2env", "utt2snr", "utt2lang", "utt2uniq", "vad.scp")
_RECORDING_TABLES = ("wav.scp", "reco2dur", "reco2file_and_channel")
_OTHER_FILES = ("stm", "glm", "frame_shift", "conf/mfcc.conf")


@dataclass(frozen=True)
class EnhanceOptions(StepFrontEndOptions):
    per_speaker: bool = option(True, "Take a speaker's utterances to share a microphone; if false, each stands alone")
    compress: bool = option(True, "Store the features in about a byte each, as Kaldi does")


def enhance(
    exp: Path,
    data: Path,
    out: Path,
    options: EnhanceOptions = EnhanceOptions(),
    vts: VtsEnhancementOptions | None = None,
    jobs: JobOptions = JobOptions(),
) -> None:
    """`exp` holds a stereo model or a GMM system; `out` becomes a data directory of cleaned static features."""
    source = DataDir(data)
    if out.resolve() == data.resolve():
        raise KaldinatError(f"{out} is the input, whose features would be lost: name another directory")
    if not source.feats_scp:
        raise KaldinatError(f"{data} has an empty feats.scp: run kaldinat make-mfcc {data}")
    arguments = {"exp": exp, "data": data, "options": options}
    if stereo := (exp / FILE_NAME).is_file():
        read_stereo_model(exp / FILE_NAME)
    elif (exp / "final.mdl").is_file():
        config = front_end_of(options.mfcc_config, exp, data)
        _check_vts(source, exp, config)
        arguments |= {"config": config, "vts": vts or vts_defaults(exp)}
    else:
        raise KaldinatError(f"{exp} has neither {FILE_NAME} nor final.mdl: give train-stereo's output or a GMM system")

    out.mkdir(parents=True, exist_ok=True)
    target, log = DataDir(out), out / "log" / "enhance"
    count = jobs.count(len(source.spk2utt if options.per_speaker else source.utterances))
    target.utt2spk = source.utt2spk  # its own is written last, for the utterances that succeed
    with new_features(target, log.parent) as staging:
        task = _stereo_job if stereo else _vts_job
        run_jobs(task, arguments | {"staging": staging}, log, count=count, cmd=jobs.cmd, total=len(source.utterances))
        check_pass(staging, count, log)
        vectors = {name: _final_locations(staging, name) for name in _VECTORS}
        (out / "feats.scp").unlink(missing_ok=True)  # so that no one takes the directory for whole meanwhile
        _copy_tables(source, out, set(_final_locations(staging, "feats")))
        for name, locations in vectors.items():
            _replace_table(out / f"{name}.scp", locations)


def vts_defaults(exp: Path) -> VtsEnhancementOptions:
    """A NAT model is used with the phase factor that it was trained with."""
    return VtsEnhancementOptions(alpha=trained_options(exp).alpha)


def with_rotations(compensator: Compensator, exp: Path) -> Compensator:
    """MATE scoring by the rotations of `exp`, for features that `enhance` cleaned with it."""
    if not (exp / FILE_NAME).is_file():
        raise KaldinatError(f"{exp} has no {FILE_NAME}: give a directory that train-stereo --rotations=N wrote")
    return MateCompensator(compensator, read_stereo_model(exp / FILE_NAME).rotations)


def _stereo_job(job: Job, exp: Path, data: Path, staging: Path, options: EnhanceOptions) -> None:
    model, source, tally = read_stereo_model(exp / FILE_NAME), DataDir(data), Tally()
    with job_writer(staging, job, options.compress) as writer:
        for keys in _groups(source, job, options.per_speaker):
            normaliser = StereoNormaliser(model)
            for key in keys:
                with tally.utterance(key):
                    check_features(feats := source.static_features(key))
                    writer.write(key, normaliser(feats))
                job.tick()
    report_job(tally, staging, job)


def _groups(data: DataDir, job: Job, per_speaker: bool) -> list[list[str]]:
    """The job's utterances, in the groups that are cleaned together."""
    keys = data.split(job.number, job.count, by_speaker=per_speaker)
    if not per_speaker:
        return [[key] for key in keys]
    return [data.spk2utt[speaker] for speaker in dict.fromkeys(data.utt2spk[key] for key in keys)]


def _check_vts(data: DataDir, exp: Path, config: Path | None) -> None:
    system = System(exp / "final.mdl", config, CompensationOptions())
    if not isinstance(system.model.pdfs, GmmSet):
        raise KaldinatError(f"{exp / 'final.mdl'} is an SGMM: give a GMM system, trained on clean speech or by NAT")
    check_fit(system, data, exp)


def _vts_job(
    job: Job,
    exp: Path,
    data: Path,
    staging: Path,
    options: EnhanceOptions,
    config: Path | None,
    vts: VtsEnhancementOptions,
) -> None:
    source, tally = DataDir(data), Tally()
    pipeline, basis = FeaturePipeline(source, exp), CepstralBasis.from_options(read_mfcc_config(config))
    enhancer = VtsEnhancer(read_model(exp / "final.mdl").pdfs, basis, vts)
    with ExitStack() as stack:
        writer = stack.enter_context(job_writer(staging, job, options.compress))
        stems = [staging / f"{name}.{job.number}" for name in _VECTORS]
        specifiers = [Specifier(Path(f"{stem}.ark"), Path(f"{stem}.scp")) for stem in stems]
        tables = [stack.enter_context(TableWriter(specifier, VECTOR)) for specifier in specifiers]
        for keys in _groups(source, job, options.per_speaker):
            distortions = enhancer.estimate_speaker(keys, pipeline)
            for key in keys:
                with tally.utterance(key):
                    feats = pipeline(key)
                    distortion = distortions.get(key) or enhancer.estimate(feats)  # which names the fault
                    writer.write(key, enhancer.clean_if_needed(feats, distortion))
                    mean = pipeline.speaker_mean(key) if pipeline.cmvn.norm_means else np.zeros(len(basis.order))
                    for table, vector in zip(tables, _describe(feats, distortion, mean, basis), strict=True):
                        table.write(key, vector)
                job.tick()
    report_job(tally, staging, job)


def _describe(feats: Floats, distortion: Distortion, mean: Floats, basis: CepstralBasis) -> tuple[Floats, ...]:
    """Noise, channel and SNR of the recording as it was before `mean` was subtracted."""
    noise, channel = distortion.noise_mean[: len(mean)] + mean, distortion.channel[: len(mean)] + mean
    snr = estimate_snr(feats[:, : len(mean)] + mean, replace(distortion, noise_mean=noise), basis)
    return noise, channel, np.array([snr])


def _final_locations(staging: Path, name: str) -> dict[str, str]:
    """Where the entries of the jobs' archives will be once `new_features` has moved them."""
    entries = (entry for script in staging.glob(f"{name}.*.scp") for entry in read_keyed(script).items())
    return {key: str(staging.parent / Path(place).name) for key, place in entries}


def _replace_table(path: Path, table: dict[str, str]) -> None:
    if table:
        write_keyed(path, table)
    else:
        path.unlink(missing_ok=True)


def _copy_tables(source: DataDir, out: Path, done: set[str]) -> None:
    """The rest of the data directory, cut to the utterances done, as Kaldi's validation requires."""
    utt2spk = {key: speaker for key, speaker in source.utt2spk.items() if key in done}
    (out / "text").unlink(missing_ok=True)
    write_data_dir(out, utt2spk, source.text)
    recordings = (
        {source.segments[key].recording for key in done & set(source.segments)} if source.has("segments") else done
    )
    for names, keys in (
        (_UTTERANCE_TABLES, done),
        (_RECORDING_TABLES, recordings),
        (["spk2gender"], set(utt2spk.values())),
    ):
        for name in names:
            table = read_keyed(source.path / name) if source.has(name) else {}
            _replace_table(out / name, {key: value for key, value in table.items() if key in keys})
    for name in _OTHER_FILES:
        (out / name).unlink(missing_ok=True)
        if source.has(name):
            (out / name).parent.mkdir(exist_ok=True)
            copy_file(source.path / name, out / name)
