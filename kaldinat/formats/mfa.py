"""Acoustic models and dictionaries of Montreal Forced Aligner (MFA). A model becomes a directory in Kaldi's layout."""

import os
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.features.projection import Projection, SpliceOptions
from kaldinat.formats.configs import format_options
from kaldinat.formats.front_end import read_matrix, write_feature_options, write_projection
from kaldinat.formats.mfa_meta import META, META_FILES, MOST_META_BYTES, Meta, find_meta, read_meta, read_yaml
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.records import write_record
from kaldinat.formats.streams import copy_file, open_output, write_text

DEFAULT_SPEAKER = "default"
_TAKEN = (*META_FILES, "final.mdl", "tree", "phones.txt", "final.alimdl", "lda.mat")
_MOST_BYTES = 1 << 29  # of one file; that is a million Gaussians
_SAVED_SUFFIXES = {"acoustic": (".zip", ".am"), "dictionary": (".dict", ".txt", ".yaml", ".yml")}
_PITCH_ORDER = ("voicing", "normalised", "delta", "raw")


def downloaded(name: Path, kind: str) -> Path:
    """The "acoustic" model or "dictionary" that `mfa model download` has saved under this name, or else the name."""
    folder = Path(os.environ.get("MFA_ROOT_DIR", "~/Documents/MFA")).expanduser() / "pretrained_models" / kind
    saved = (folder / f"{name}{suffix}" for suffix in _SAVED_SUFFIXES[kind] if len(name.parts) == 1)
    return name if name.is_file() or (name / "final.mdl").is_file() else next(filter(Path.is_file, saved), name)


def is_mfa_model(path: Path) -> bool:
    """A zip, one that was unpacked by hand, or the folder of MFA 3.4 with acoustic/ in it."""
    return path.is_file() or (bool(find_meta(_acoustic_folder(path))) and not (path / "mfcc.conf").is_file())


def _acoustic_folder(path: Path) -> Path:
    """That with final.mdl: the folder itself, its acoustic/, or the only one in it."""
    inner = [path, path / "acoustic", *(only if len(only := list(path.glob("[!._]*"))) == 1 else ())]
    return next((folder for folder in inner if (folder / "final.mdl").is_file()), path)


def dictionaries_by_speaker(path: Path) -> dict[str, Path]:
    """Any speaker who is not named has that of DEFAULT_SPEAKER. Only a .yaml file names several."""
    path = downloaded(path, "dictionary")
    if (path / "dictionary").is_dir() and (meta := find_meta(_acoustic_folder(path))):  # a model of MFA 3.4
        dialects = {each.stem: each for each in sorted(path.glob("dictionary/*.dict"))}
        return {DEFAULT_SPEAKER: dialects.get(read_meta(meta).dialect) or next(iter(dialects.values()), path)}
    if path.suffix not in (".yaml", ".yml") or not path.is_file():
        return {DEFAULT_SPEAKER: path}
    try:
        names = {str(speaker): Path(name).expanduser() for speaker, name in read_yaml(path).items()}
    except (ValueError, TypeError, AttributeError) as error:
        raise KaldinatError(f"Cannot read {path} ({error}): write lines such as `default: english.dict`") from None
    paths = {
        speaker: path.parent / name if (path.parent / name).is_file() else downloaded(name, "dictionary")
        for speaker, name in names.items()
    }
    return {DEFAULT_SPEAKER: next(iter(paths.values()), path)} | paths


def unpack_model(source: Path, folder: Path) -> Meta:
    """Writes the model's files into `folder`, with the front end as Kaldi's steps would have left it."""
    if source.is_dir():
        home = _acoustic_folder(source)
        for name in filter(lambda name: (home / name).is_file(), _TAKEN):
            copy_file(home / name, folder / name)
    else:
        _unzip(source, folder)
    meta_file = find_meta(folder) or folder / META
    if missing := [name for name in (meta_file.name, "final.mdl", "tree") if not (folder / name).is_file()]:
        raise KaldinatError(f"{source} has no {missing[0]}: give an acoustic model of MFA, or a Kaldi directory")
    meta = read_meta(meta_file)
    if not (folder / "phones.txt").is_file():
        ids = _phone_ids(meta, folder, source)
        write_text(folder / "phones.txt", "".join(f"{name} {number}\n" for name, number in ids.items()))
    if meta.uses_fmllr:
        write_record(folder / "nat.json", {"trained_with_fmllr": True})
    matrix = read_matrix(folder / "lda.mat") if (folder / "lda.mat").is_file() else None
    meta = _with_fitting_pitch(meta, folder, matrix)
    write_text(folder / "mfcc.conf", format_options(replace(meta.mfcc, allow_downsample=True, allow_upsample=True)))
    pitch = ":".join(map(str, range(meta.mfcc.num_ceps, meta.dim)))  # is appended after the means are subtracted
    write_feature_options(folder, f"--skip-dims={pitch}" if meta.uses_cmvn else "--norm-means=false", "")
    if matrix is not None:
        if not _splices(matrix, meta.dim):
            raise KaldinatError(f"The lda.mat of {source} does not fit frames of {meta.dim} features: get it again")
        context = matrix.shape[1] // meta.dim // 2  # meta.json's own flags and splicing are often wrong
        write_projection(folder, Projection.of_matrix(SpliceOptions(context, context), matrix))
    return meta


def _phone_ids(meta: Meta, folder: Path, source: Path) -> dict[str, int]:
    """MFA wrote no phones.txt before 2.0.0rc8."""
    if meta.phone_ids:
        return dict(meta.phone_ids)
    count = max(read_model(folder / "final.mdl").transitions.topology.phones)
    for names in meta.numberings():
        if len(names) == count:
            return {name: number for number, name in enumerate(["<eps>", *names])}
    raise KaldinatError(
        f"{source} has no phones.txt, and the {len(meta.phones)} phones that it lists do not make up its {count} HMMs: "
        "unpack it, add the phones.txt of its training, and give the folder"
    )


def _splices(matrix: Floats, dim: int) -> bool:
    """Whether it takes an odd number of such frames, with or without an offset."""
    frames, rest = divmod(matrix.shape[1], dim)
    return frames % 2 == 1 and rest <= 1


def _with_fitting_pitch(meta: Meta, folder: Path, matrix: Floats | None) -> Meta:
    """MFA's versions differ in whether they add the delta and the voicing, and only the model's sizes tell."""
    if meta.pitch is None:
        return meta
    changes: tuple[set[str], ...] = (set(), {"delta"}, {"voicing"}, {"delta", "voicing"})
    choices = (tuple(sorted(set(meta.pitch.features) ^ change, key=_PITCH_ORDER.index)) for change in changes)
    metas = [replace(meta, pitch=replace(meta.pitch, features=features)) for features in choices]
    if matrix is not None:
        return next((each for each in metas if _splices(matrix, each.dim)), meta)
    dim = read_model(folder / "final.mdl").pdfs.dim
    return next((each for each in metas if 3 * each.dim == dim), meta)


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
                    most = MOST_META_BYTES if path.name in META_FILES else _MOST_BYTES
                    if member.file_size > most or member.compress_type > zipfile.ZIP_DEFLATED:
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
