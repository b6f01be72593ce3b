"""The step `enhance`, and the rotations that go with its output in decoding."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldinat.compensation.base import Compensator
from kaldinat.enhancement.rotations import MateCompensator
from kaldinat.enhancement.snr import estimate_snr
from kaldinat.enhancement.stereo import StereoNormaliser
from kaldinat.enhancement.stereo_file import FILE_NAME, read_stereo_model
from kaldinat.enhancement.vts import VtsEnhancementOptions, VtsEnhancer
from kaldinat.errors import KaldinatError
from kaldinat.features.basis import CepstralBasis
from kaldinat.formats.codecs import VECTOR
from kaldinat.formats.configs import find_mfcc_config, read_mfcc_config
from kaldinat.formats.data_dir import DataDir, write_data_dir
from kaldinat.formats.model import read_model
from kaldinat.formats.specifiers import Specifier
from kaldinat.formats.streams import copy_file
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.log import Tally
from kaldinat.models.gmm import GmmSet
from kaldinat.options import option
from kaldinat.steps.feature_dir import job_writer, new_features
from kaldinat.steps.feature_pipeline import FeaturePipeline, check_features
from kaldinat.steps.jobs import Job, JobOptions, run_jobs
from kaldinat.steps.outcome import check_pass, report_job

_VECTORS = ("noise", "channel", "snr")
_UTTERANCE_TABLES = ("segments", "utt2dur", "utt2env", "utt2snr", "utt2lang", "utt2uniq", "vad.scp")
_RECORDING_TABLES = ("wav.scp", "reco2dur", "reco2file_and_channel")
_OTHER_FILES = ("stm", "glm", "frame_shift", "conf/mfcc.conf")


@dataclass(frozen=True)
class EnhanceOptions:
    mfcc_config: str = option(
        "", "The front end, for VTS; by default the data's, else the model's, else conf/mfcc.conf"
    )
    compress: bool = option(True, "Store the features in about a byte each, as Kaldi does")


def enhance(
    exp: Path,
    data: Path,
    out: Path,
    options: EnhanceOptions = EnhanceOptions(),
    vts: VtsEnhancementOptions = VtsEnhancementOptions(),
    jobs: JobOptions = JobOptions(),
) -> None:
    """`exp` holds a stereo model or a GMM system; `out` becomes a data directory of cleaned static features."""
    source = DataDir(data)
    if out.resolve() == data.resolve():
        raise KaldinatError(f"{out} is the input, whose features would be lost: name another directory")
    if not source.feats_scp:
        raise KaldinatError(f"{data} has an empty feats.scp: run kaldinat make-mfcc {data}")
    arguments = {"exp": exp, "data": data, "compress": options.compress}
    if stereo := (exp / FILE_NAME).is_file():
        read_stereo_model(exp / FILE_NAME)
    elif (exp / "final.mdl").is_file():
        config = find_mfcc_config(options.mfcc_config, data / "conf" / "mfcc.conf", exp / "mfcc.conf")
        _load_vts(source, exp, config, vts)
        arguments |= {"config": config, "options": vts}
    else:
        raise KaldinatError(f"{exp} has neither {FILE_NAME} nor final.mdl: give train-stereo's output or a GMM system")

    out.mkdir(parents=True, exist_ok=True)
    target, log, count = DataDir(out), out / "log" / "enhance", jobs.count(len(source.spk2utt))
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


def with_rotations(compensator: Compensator, exp: Path) -> Compensator:
    """MATE scoring by the rotations of `exp`, for features that `enhance` cleaned with it."""
    if not (exp / FILE_NAME).is_file():
        raise KaldinatError(f"{exp} has no {FILE_NAME}: give a directory that train-stereo --rotations=N wrote")
    return MateCompensator(compensator, read_stereo_model(exp / FILE_NAME).rotations)


def _stereo_job(job: Job, exp: Path, data: Path, staging: Path, compress: bool) -> None:
    model, source, tally = read_stereo_model(exp / FILE_NAME), DataDir(data), Tally()
    with job_writer(staging, job, compress) as writer:
        for keys in _speakers(source, job):
            normaliser = StereoNormaliser(model)
            for key in keys:
                with tally.utterance(key):
                    check_features(feats := source.static_features(key))
                    writer.write(key, normaliser(feats))
                job.tick()
    report_job(tally, staging, job)


def _speakers(data: DataDir, job: Job) -> list[list[str]]:
    keys = data.split(job.number, job.count, by_speaker=True)
    return [data.spk2utt[speaker] for speaker in dict.fromkeys(data.utt2spk[key] for key in keys)]


def _load_vts(
    data: DataDir, exp: Path, config: Path | None, options: VtsEnhancementOptions
) -> tuple[FeaturePipeline, CepstralBasis, VtsEnhancer]:
    pipeline, basis = FeaturePipeline(data, exp), CepstralBasis.from_options(read_mfcc_config(config))
    pdfs = read_model(exp / "final.mdl").pdfs
    if not isinstance(pdfs, GmmSet):
        raise KaldinatError(f"{exp / 'final.mdl'} is an SGMM: give a GMM system, trained on clean speech or by NAT")
    return pipeline, basis, VtsEnhancer(pdfs, basis, options)


def _vts_job(
    job: Job, exp: Path, data: Path, staging: Path, compress: bool, config: Path | None, options: VtsEnhancementOptions
) -> None:
    source, tally = DataDir(data), Tally()
    pipeline, basis, enhancer = _load_vts(source, exp, config, options)
    c = len(basis.matrix)
    with ExitStack() as stack:
        writer = stack.enter_context(job_writer(staging, job, compress))
        stems = [staging / f"{name}.{job.number}" for name in _VECTORS]
        tables = [TableWriter(Specifier(Path(f"{stem}.ark"), Path(f"{stem}.scp")), VECTOR) for stem in stems]
        noises, channels, snrs = map(stack.enter_context, tables)
        for key in source.split(job.number, job.count, by_speaker=True):
            with tally.utterance(key):
                feats = pipeline(key)
                result = enhancer.enhance(feats)
                writer.write(key, result.features)
                # The vectors describe the recording, so any mean normalisation is undone.
                mean = pipeline.speaker_mean(key) if pipeline.cmvn.norm_means else np.zeros(c)
                noise = result.distortion.noise_mean[:c] + mean
                noises.write(key, noise)
                channels.write(key, result.distortion.channel[:c] + mean)
                snr = estimate_snr(feats[:, :c] + mean, replace(result.distortion, noise_mean=noise), basis)
                snrs.write(key, np.array([snr]))
            job.tick()
    report_job(tally, staging, job)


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
