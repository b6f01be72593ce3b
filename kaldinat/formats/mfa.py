"""Acoustic models of Montreal Forced Aligner (MFA) 2 and 3, which become directories in Kaldi's layout."""

import json
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from kaldinat.errors import KaldinatError
from kaldinat.features.options import MfccOptions
from kaldinat.features.pitch import PitchOptions
from kaldinat.features.projection import Projection, SpliceOptions
from kaldinat.formats.configs import format_options
from kaldinat.formats.front_end import read_matrix, write_feature_options, write_projection
from kaldinat.formats.lexicon import Pauses
from kaldinat.formats.streams import copy_file, open_output, write_text
from kaldinat.formats.text import read_lines

META = "meta.json"
_NEEDED = (META, "final.mdl", "tree", "phones.txt")
_TAKEN = (*_NEEDED, "final.alimdl", "lda.mat")
_MOST_BYTES = 1 << 29  # of one file; that is a million Gaussians
# MFA's name of each option, Kaldi's, and MFA's default.
_MFCC = (
    ("use_energy", "use_energy", False),
    ("dither", "dither", 0.0001),
    ("energy_floor", "energy_floor", 1.0),
    ("num_coefficients", "num_ceps", 13),
    ("num_mel_bins", "num_mel_bins", 23),
    ("cepstral_lifter", "cepstral_lifter", 22.0),
    ("preemphasis_coefficient", "preemphasis_coefficient", 0.97),
    ("frame_shift", "frame_shift", 10.0),
    ("frame_length", "frame_length", 25.0),
    ("low_frequency", "low_freq", 20.0),
    ("high_frequency", "high_freq", 7800.0),
    ("sample_frequency", "sample_frequency", 16000.0),
    ("snip_edges", "snip_edges", True),
)


@dataclass(frozen=True)
class Meta:
    """What meta.json says."""

    mfcc: MfccOptions
    pitch: PitchOptions | None
    uses_cmvn: bool
    silence_phone: str
    oov_phone: str
    pauses: Pauses


def is_mfa_model(path: Path) -> bool:
    """A zip, or one that was unpacked by hand."""
    return path.is_file() or ((path / META).is_file() and not (path / "mfcc.conf").is_file())


def read_meta(path: Path) -> Meta:
    try:
        meta = json.loads("\n".join(read_lines(path)))
        features = {name: value for name, value in meta["features"].items() if value is not None}
        if features.get("type", "mfcc") != "mfcc":
            raise ValueError(f"its features are {features['type']}")
        mfcc: dict[str, Any] = {ours: type(usual)(features.get(name, usual)) for name, ours, usual in _MFCC}
        pauses = Pauses(
            float(meta.get("silence_probability") or 0.5),
            float(meta.get("initial_silence_probability") or 0.5),
            float(meta.get("final_silence_correction") or 1),
            float(meta.get("final_non_silence_correction") or 1),
        )
        silence, oov = str(meta.get("optional_silence_phone") or "sil"), str(meta.get("oov_phone") or "spn")
        pitch = _pitch(features, str(meta.get("version", "3")))
        return Meta(MfccOptions(**mfcc), pitch, bool(features.get("uses_cmvn", True)), silence, oov, pauses)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
        raise KaldinatError(f"The model's {META} is not that of an MFCC model of MFA 2 or 3 ({error!r})") from None


def _pitch(features: dict[str, Any], version: str) -> PitchOptions | None:
    if not features.get("use_pitch"):
        return None
    wanted = {
        "voicing": features.get("use_voicing", True),
        "normalised": features.get("normalize_pitch", True),
        "delta": features.get("use_delta_pitch", version < "2.0.6"),
        "raw": not features.get("normalize_pitch", True),
    }
    usual = {"min_f0": 50, "max_f0": 800, "penalty_factor": 0.1, "delta_pitch": 0.005}
    low, high, penalty, step = (float(features.get(name, value)) for name, value in usual.items())
    if not (10 <= low < high <= 2000 and 0 < penalty < 100 and 0.001 <= step < 1):
        raise ValueError("its pitch options are out of range")
    return PitchOptions(low, high, penalty, step, tuple(name for name, used in wanted.items() if used))


def unpack_model(source: Path, folder: Path) -> None:
    """Writes the model's files into `folder`, with the front end as Kaldi's steps would have left it."""
    if source.is_dir():
        for name in filter(lambda name: (source / name).is_file(), _TAKEN):
            copy_file(source / name, folder / name)
    else:
        _unzip(source, folder)
    if missing := [name for name in _NEEDED if not (folder / name).is_file()]:
        raise KaldinatError(f"{source} has no {missing[0]}: give an acoustic model of MFA 2 or 3, or a Kaldi directory")
    meta = read_meta(folder / META)
    ceps, extra = meta.mfcc.num_ceps, len(meta.pitch.features) if meta.pitch else 0
    write_text(folder / "mfcc.conf", format_options(replace(meta.mfcc, allow_downsample=True, allow_upsample=True)))
    pitch = ":".join(map(str, range(ceps, ceps + extra)))  # is appended after the means are subtracted
    write_feature_options(folder, f"--skip-dims={pitch}" if meta.uses_cmvn else "--norm-means=false", "")
    if (folder / "lda.mat").is_file():  # meta.json's own flags and splicing are often wrong
        matrix = read_matrix(folder / "lda.mat")
        frames, rest = divmod(matrix.shape[1], ceps + extra)
        if frames % 2 == 0 or rest > 1:
            raise KaldinatError(
                f"The lda.mat of {source} does not fit frames of {ceps + extra} features: train it again"
            )
        write_projection(folder, Projection.of_matrix(SpliceOptions(frames // 2, frames // 2), matrix))


def _unzip(source: Path, folder: Path) -> None:
    """Only the known files are taken, under our own names, so that no path in the zip is ever used."""
    try:
        with zipfile.ZipFile(source) as archive:
            members = {PurePosixPath(each.filename.replace("\\", "/")): each for each in archive.infolist()}
            homes = {path.parent for path in members if path.name == "final.mdl"}
            if len(homes) > 1:
                raise KaldinatError(f"{source} holds several models: unpack it, and give the folder of one")
            for path, member in members.items():
                if path.parent in homes and path.name in _TAKEN:
                    if member.file_size > _MOST_BYTES or member.compress_type > zipfile.ZIP_DEFLATED:
                        raise KaldinatError(
                            f"{path.name} in {source} is too large, or not packed as MFA packs it: "
                            "if you trust the zip, unpack it and give the folder"
                        )
                    with archive.open(member) as packed, open_output(folder / path.name) as unpacked:
                        while block := packed.read(1 << 20):  # zipfile stops at the stated size
                            unpacked.write(block)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise KaldinatError(
            f"Cannot read {source} as a model ({error}): give a directory or MFA's zip, and check the arguments' order"
        ) from None
