"""The step `enhance`."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.data import SYNTHETIC, DataDir, write_data_dir
from kaldinat.directories.feature_archives import ARCHIVES, OLD_FEATURES, job_writer, list_features, write_list
from kaldinat.directories.files import copy_files
from kaldinat.directories.model import ModelDir, StepFrontEndOptions, trained_options
from kaldinat.directories.output import output_dir
from kaldinat.enhancement.snr import estimate_snr
from kaldinat.enhancement.stereo import StereoNormaliser
from kaldinat.enhancement.stereo_file import FILE_NAME, read_stereo_model
from kaldinat.enhancement.vts import VtsEnhancementOptions
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import FrontEnd, check_features
from kaldinat.formats.codecs import COMPRESSED_MATRIX, MATRIX, VECTOR
from kaldinat.formats.front_end import check_same_cepstra, front_end_of, speaker_independent_model
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_pass
from kaldinat.models.acoustic import require_kind
from kaldinat.models.gmm import GmmSet
from kaldinat.options import option
from kaldinat.passes.cleaning import Cleaned, Cleaner

_VECTORS = ("noise", "channel", "snr")
_UTTERANCE_TABLES = ("segments", "utt2dur", "utt2env", "utt2snr", "utt2lang", "utt2uniq", "vad.scp")
_RECORDING_TABLES = ("wav.scp", "reco2dur", "reco2file_and_channel")
_OTHER_FILES = ("stm", "glm", "frame_shift", SYNTHETIC)
_CONFIG = "conf/mfcc.conf"
_REPLACED = ("text", "spk2gender", *(f"{name}.scp" for name in _VECTORS), *_UTTERANCE_TABLES, *_RECORDING_TABLES)


@dataclass(frozen=True)
class EnhanceOptions(StepFrontEndOptions):
    per_speaker: bool = option(True, "Take a speaker's utterances to share a microphone; if false, each stands alone")
    compress: bool = option(True, "Store the features in about a byte each, as Kaldi does")
    append_to: str = option("", "A data directory of the same utterances, whose features come before the cleaned ones")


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
    base = DataDir(Path(options.append_to)) if options.append_to else source
    for each in source, base:
        _check_input(each, out)
    arguments = {"exp": exp, "data": data, "options": options}
    if stereo := (exp / FILE_NAME).is_file():
        read_stereo_model(exp / FILE_NAME)
        check_same_cepstra(exp, front_end_of(options.mfcc_config, exp, data))
    elif (exp / "final.mdl").is_file():
        config = front_end_of(options.mfcc_config, exp, data)
        system = ModelDir(speaker_independent_model(exp), config, CompensationOptions())
        refusal = f"{exp / 'final.mdl'} is an SGMM: give a GMM system, trained on clean speech or by NAT"
        require_kind(system.model.pdfs, GmmSet, refusal)
        system.check_fit(source)
        arguments |= {"config": config, "vts": vts or vts_defaults(exp)}
    else:
        raise KaldinatError(f"{exp} has neither {FILE_NAME} nor final.mdl: give train-stereo's output or a GMM system")

    count = jobs.count(len(source.spk2utt if options.per_speaker else source.utterances))
    with output_dir(
        out, "enhance", arguments, "feats.scp", (*_REPLACED, *_OTHER_FILES, _CONFIG, *OLD_FEATURES), ARCHIVES
    ) as target:
        task = _stereo_job if stereo else _vts_job
        run_pass(
            task,
            arguments | {"staging": target.staging},
            target.log("enhance"),
            count,
            jobs.cmd,
            len(source.utterances),
        )
        _copy_tables(base, target.staging, list_features(target, base))
        copy_files(data, target.staging, () if options.append_to else [_CONFIG])
        for name in _VECTORS:
            write_list(target, name)


def _check_input(data: DataDir, out: Path) -> None:
    if out.resolve() == data.path.resolve():
        raise KaldinatError(f"{out} is the input, whose features would be lost: name another directory")
    if not data.feats_scp:
        raise KaldinatError(f"{data.path} has an empty feats.scp: run kaldinat make-mfcc {data.path}")
    folders = {*map(os.path.dirname, data.feats_scp.values())}
    if any(Path(folder).resolve() == (out / ARCHIVES).resolve() for folder in folders):
        raise KaldinatError(f"{out} holds the features of {data.path}, which would be lost: name another directory")


@contextmanager
def _feature_writer(staging: Path, job: Job, options: EnhanceOptions) -> Iterator[Callable[[str, Floats], None]]:
    """For the cleaned features (frames, statics), which follow those of any --append-to."""
    base = DataDir(Path(options.append_to)) if options.append_to else None
    with job_writer(staging, job, "feats", COMPRESSED_MATRIX if options.compress else MATRIX) as writer:

        def write(key: str, cleaned: Floats) -> None:
            writer.write(key, _appended(base, key, cleaned) if base else cleaned)

        yield write


def _appended(base: DataDir, key: str, cleaned: Floats) -> Floats:
    first = base.static_features(key)
    if len(first) != len(cleaned):
        raise UtteranceError(
            f"it has {len(cleaned)} frames, but {len(first)} in {base.path}; "
            "make both from the same audio, with the same frame length and shift"
        )
    return np.hstack([first, cleaned])


def vts_defaults(exp: Path) -> VtsEnhancementOptions:
    """A NAT model is used with the phase factor that it was trained with."""
    return VtsEnhancementOptions(alpha=trained_options(exp).alpha)


def _stereo_job(job: Job, exp: Path, data: Path, staging: Path, options: EnhanceOptions) -> None:
    model = read_stereo_model(exp / FILE_NAME)
    source = DataDir(data)
    with _feature_writer(staging, job, options) as write:
        for keys in _groups(source, job, options.per_speaker):
            normaliser = StereoNormaliser(model)
            for key in keys:
                with job.utterance(key):
                    check_features(feats := source.static_features(key))
                    write(key, normaliser(feats))


def _groups(data: DataDir, job: Job, per_speaker: bool) -> list[list[str]]:
    """The job's utterances, in the groups that are cleaned together."""
    keys = data.split(job.number, job.count, by_speaker=per_speaker)
    if not per_speaker:
        return [[key] for key in keys]
    return [data.spk2utt[speaker] for speaker in dict.fromkeys(data.utt2spk[key] for key in keys)]


def _vts_job(
    job: Job,
    exp: Path,
    data: Path,
    staging: Path,
    options: EnhanceOptions,
    config: Path | None,
    vts: VtsEnhancementOptions,
) -> None:
    source = DataDir(data)
    cleaner = Cleaner(ModelDir(speaker_independent_model(exp), config, CompensationOptions()), source, vts)
    with ExitStack() as stack:
        write = stack.enter_context(_feature_writer(staging, job, options))
        tables = [stack.enter_context(job_writer(staging, job, name, VECTOR)) for name in _VECTORS]

        def keep(key: str, cleaned: Cleaned) -> None:
            write(key, cleaned.statics)
            for table, vector in zip(tables, _describe(cleaned, cleaner.front_end), strict=True):
                table.write(key, vector)

        for keys in _groups(source, job, options.per_speaker):
            cleaner.run(job, keys, keep)


def _describe(cleaned: Cleaned, front_end: FrontEnd) -> tuple[Floats, ...]:
    """Noise, channel and SNR of the recording as it was before any mean was subtracted."""
    assert front_end.basis is not None
    mean = front_end.cepstra(cleaned.mean)
    c = len(mean)
    noise, channel = cleaned.distortion.noise_mean[:c] + mean, cleaned.distortion.channel[:c] + mean
    snr = estimate_snr(cleaned.noisy[:, :c] + mean, replace(cleaned.distortion, noise_mean=noise), front_end.basis)
    return noise, channel, np.array([snr])


def _copy_tables(source: DataDir, out: Path, done: set[str]) -> None:
    """The rest of the data directory, cut to the utterances done, as Kaldi's validation requires."""
    utt2spk = {key: speaker for key, speaker in source.utt2spk.items() if key in done}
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
            if kept := {key: value for key, value in table.items() if key in keys}:
                write_keyed(out / name, kept)
    copy_files(source.path, out, _OTHER_FILES)
