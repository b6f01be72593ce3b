"""The step `make-mfcc`."""

import math
import zlib
from dataclasses import dataclass
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.directories.audio import UtteranceAudio
from kaldinat.directories.data import DataDir
from kaldinat.directories.feature_archives import ARCHIVES, OLD_FEATURES, job_writer, list_features
from kaldinat.directories.output import output_dir
from kaldinat.directories.ownership import record_path
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import check_features
from kaldinat.features.mfcc import check_options, compute_mfcc, count_frames
from kaldinat.features.options import MfccOptions
from kaldinat.features.resampling import resample_as_kaldi
from kaldinat.formats.codecs import COMPRESSED_MATRIX, MATRIX
from kaldinat.formats.configs import find_mfcc_config, format_options, read_mfcc_config
from kaldinat.formats.records import read_record
from kaldinat.formats.streams import copy_file, write_text
from kaldinat.formats.text import read_lines
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_pass
from kaldinat.options import option

_FEW = 5  # utterances that a small set may lose


@dataclass(frozen=True)
class MakeMfccOptions:
    mfcc_config: str = option(
        "", "The front end; by default one that you put in <data>/conf, else conf/mfcc.conf, else the last used"
    )
    compress: bool = option(True, "Store the features in about a byte each, as Kaldi does")


def check_audio(key: str, length: int, rate: int, options: MfccOptions) -> None:
    """Raise unless `length` samples at `rate` will give features."""
    wanted = options.sample_frequency
    flag, allowed = ("up", options.allow_upsample) if rate < wanted else ("down", options.allow_downsample)
    if rate != wanted and not allowed:
        raise KaldinatError(
            f"The audio of {key} is at {rate} Hz, but the MFCC config is for {wanted:g} Hz: "
            f"set --allow-{flag}sample=true in it to suit an existing model, or --sample-frequency={rate} for a new one"
        )
    if not count_frames(math.ceil(length * wanted / rate), options) or length / rate < options.min_duration:
        raise UtteranceError(f"it lasts {length / rate:.3f} s, less than one frame or --min-duration; remove it")


def utterance_mfcc(audio: UtteranceAudio, key: str, options: MfccOptions) -> Floats:
    """The dither depends on the key alone, so not on the split into jobs."""
    samples, rate = audio(key)
    check_audio(key, len(samples), rate, options)
    if rate != options.sample_frequency:
        samples = resample_as_kaldi(samples, rate, round(options.sample_frequency))
    feats = compute_mfcc(samples, options, zlib.crc32(key.encode()))
    check_features(feats)
    return feats


def _mfcc_job(job: Job, data: Path, staging: Path, options: MfccOptions, compress: bool) -> None:
    directory = DataDir(data)
    audio = UtteranceAudio(directory, options.channel)
    with job_writer(staging, job, "feats", COMPRESSED_MATRIX if compress else MATRIX) as writer:
        for key in directory.split(job.number, job.count):
            with job.utterance(key):
                writer.write(key, utterance_mfcc(audio, key, options))


def _has_users_config(data: Path) -> bool:
    """Whether its conf/mfcc.conf was put there or edited, and is not just a copy of the last one used."""
    config = data / "conf/mfcc.conf"
    record = record_path(data, "make-mfcc")
    if config.is_file() and record.is_file():
        return bool(read_record(record)["copied"] != config.read_text(errors="replace"))
    return config.is_file() and not (data / "feats.scp").exists()


def make_mfcc(data: Path, options: MakeMfccOptions = MakeMfccOptions(), jobs: JobOptions = JobOptions()) -> None:
    """Writes feats.scp and cmvn.scp into `data`, with a copy of the config that was used."""
    directory = DataDir(data)
    UtteranceAudio(directory)  # refuses faulty lists before any job starts
    if directory.has("spk2warp") or directory.has("utt2warp"):
        raise KaldinatError(f"{data} has warp factors for VTLN: make its features with Kaldi's steps/make_mfcc.sh")
    own = data / "conf/mfcc.conf"
    is_users = _has_users_config(data)
    config = find_mfcc_config(options.mfcc_config, *([own] if is_users else [])) or (own if own.is_file() else None)
    mfcc = read_mfcc_config(config)
    check_options(mfcc)
    config_text = "".join(f"{line}\n" for line in read_lines(config)) if config else format_options(mfcc)
    total = len(directory.utterances)
    arguments = {"data": data, "options": mfcc, "compress": options.compress}
    with output_dir(
        data,
        "make-mfcc",
        arguments | {"copied": None if is_users and config == own else config_text},
        "feats.scp",
        OLD_FEATURES,
        ARCHIVES,
    ) as out:
        arguments = arguments | {"staging": out.staging}
        done = run_pass(_mfcc_job, arguments, out.log("make_mfcc"), jobs.count(total), jobs.cmd, total)
        if 2 * done < total or total - done > max(total / 20, _FEW):  # Kaldi's limit is the 5%
            raise KaldinatError(f"Only {done} of {total} utterances gave features: correct or remove the others")
        list_features(out, directory)
        (out.staging / "conf").mkdir()
        write_text(out.staging / "conf" / "mfcc.conf", config_text)
        if is_users and config != own:
            copy_file(own, out.staging / "conf/mfcc.conf.bak")
        write_text(out.staging / "frame_shift", f"{mfcc.frame_shift / 1000:g}\n")
