"""The files in which a front end travels with its model. No other module opens them."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError, advice
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.options import CmvnOptions, DeltaOptions, MfccOptions
from kaldinat.features.projection import Projection, SpliceOptions
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.configs import DEFAULT_MFCC_CONFIG, find_mfcc_config, read_options
from kaldinat.formats.records import read_record
from kaldinat.formats.streams import Name, copy_file, write_text
from kaldinat.formats.tables import read_table
from kaldinat.formats.wire import read_object, write_object
from kaldinat.log import logger
from kaldinat.options import flag_name, nested_options

T = TypeVar("T")
FRONT_END_FILES = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "full.mat", "mfcc.conf")
NAT_FMLLR = "nat_trans"  # the pseudo-clean model's transforms, where trans.N are the ordinary model's


def front_end_of(given: str, exp: Path | None, data: Path) -> Path | None:
    """The MFCC config: the one given, else the data's, the model's, or conf/mfcc.conf."""
    return find_mfcc_config(given, data / "conf" / "mfcc.conf", *([exp / "mfcc.conf"] if exp else []))


def trained_mfcc(exp: Path) -> MfccOptions | None:
    """The cepstra that the model was trained on, if its directory says."""
    return read_options(MfccOptions, exp / "mfcc.conf") if (exp / "mfcc.conf").is_file() else None


def differing_options(first: MfccOptions, second: MfccOptions) -> list[str]:
    """The flags in which they differ, of those that change what a cepstrum means."""
    names = ["use_energy", "num_ceps", "num_mel_bins", "cepstral_lifter", "htk_compat", "frame_shift", "low_freq"]
    tops = {each.high_freq + (each.high_freq <= 0) * each.sample_frequency / 2 for each in (first, second)}
    names += ["sample_frequency", "high_freq"] * (len(tops) > 1)
    return [f"--{flag_name(name)}" for name in names if getattr(first, name) != getattr(second, name)]


def check_same_cepstra(exp: Path, config: Path | None) -> None:
    """The data's config against the model's. Kaldi's models name none, but are likely to be of the recipe's."""
    if config is None:
        return
    if trained := trained_mfcc(exp):
        if flags := differing_options(trained, read_options(MfccOptions, config)):
            raise KaldinatError(
                f"The data's front end is not the model's, as {config} differs in {', '.join(flags)}: make its "
                f"features with {exp / 'mfcc.conf'}, adding --allow-downsample=true for audio at a higher rate"
            )
    elif DEFAULT_MFCC_CONFIG.is_file():
        with suppress(KaldinatError):
            if flags := differing_options(*(read_options(MfccOptions, each) for each in (DEFAULT_MFCC_CONFIG, config))):
                logger.warning(
                    "%s differs from %s in %s: check that the model was trained with it, and then copy it to %s",
                    *(config, DEFAULT_MFCC_CONFIG, ", ".join(flags), exp / "mfcc.conf"),
                )


def _options_or_defaults(cls: type[T], path: Path) -> T:
    return read_options(cls, path) if path.exists() else cls()


def read_front_end(exp: Path, mfcc: MfccOptions | None = None) -> FrontEnd:
    """That of a model's directory, on the given cepstra. Given those, it refuses one that cannot be compensated."""
    if not exp.is_dir():
        raise KaldinatError(f"{exp} is not a directory: give the directory that holds the model")
    if any(exp.glob("raw_trans.[0-9]*")):
        raise KaldinatError(
            f"{exp} transforms its cepstra before splicing (raw_trans.N): use a system of steps/train_sat.sh"
        )
    cmvn = _options_or_defaults(CmvnOptions, exp / "cmvn_opts")
    if mfcc:
        require_compensable(cmvn, str(exp / "cmvn_opts"))
    if (exp / "final.mat").exists():
        return FrontEnd(mfcc, cmvn, projection=read_projection(exp / "final.mat"))
    return FrontEnd(mfcc, cmvn, _options_or_defaults(DeltaOptions, exp / "delta_opts"))


def require_compensable(cmvn: CmvnOptions, source: str) -> None:
    if cmvn.norm_vars:
        raise KaldinatError(
            f"{source} has --norm-vars=true, and variance normalisation cannot be compensated: "
            "train the source system with --norm-vars=false" + advice("compensation", ", or give --compensation=none")
        )


def read_matrix(name: Name) -> Floats:
    with read_object(name) as reader:
        if not np.isfinite(matrix := reader.matrix().astype(np.float64)).all():
            raise reader.error("it holds a number that is not finite")
    return matrix


def read_projection(name: Name, splice_opts: str = "") -> Projection:
    """If the matrix is a file, those beside it give the splicing, and with full.mat the training data's statistics."""
    exp = Path(name).parent if os.path.isfile(name) else None
    splice = nested_options(SpliceOptions, splice_opts, "--splice-opts")
    if exp and not splice_opts:
        splice = _options_or_defaults(SpliceOptions, exp / "splice_opts")
    projection = Projection.of_matrix(splice, read_matrix(name))
    return (
        projection.with_full_lda(read_matrix(exp / "full.mat")) if exp and (exp / "full.mat").is_file() else projection
    )


def write_projection(exp: Path, projection: Projection, full: Floats | None = None) -> None:
    splice = projection.splice
    write_text(exp / "splice_opts", f"--left-context={splice.left_context} --right-context={splice.right_context}\n")
    for name, matrix in ("final.mat", projection.to_matrix()), ("full.mat", full):
        if matrix is not None:
            with write_object(exp / name) as writer:
                writer.matrix(matrix.astype(np.float32))


def write_feature_options(exp: Path, cmvn_opts: str, delta_opts: str, source: Path | None = None) -> None:
    """As Kaldi's steps take them. Warns of those of the `source` system that are dropped."""
    for name, given in ("cmvn_opts", cmvn_opts), ("delta_opts", delta_opts):
        if given or name == "cmvn_opts":
            write_text(exp / name, f"{given}\n")
        if source and not given and (source / name).is_file() and (source / name).read_bytes().strip():
            logger.warning("%s is not carried over: give --%s to keep it", source / name, flag_name(name))


def write_mfcc_config(exp: Path, config: Path | None, compensated: bool) -> None:
    """With no config, compensation took Kaldi's defaults with C0."""
    if config:
        copy_file(config, exp / "mfcc.conf")
    elif compensated:
        write_text(exp / "mfcc.conf", "--use-energy=false\n")


def speaker_independent_model(exp: Path) -> Path:
    """Of a SAT system, the model that needs no speaker's transform."""
    return exp / ("final.alimdl" if (exp / "final.alimdl").is_file() else "final.mdl")


def has_fmllr(folder: Path) -> bool:
    return any(folder.glob("trans.[0-9]*"))


def was_trained_with_fmllr(exp: Path) -> bool:
    """Kaldi's MMI and SGMM steps leave no transforms of their own, so as in its scripts, their logs must tell."""
    log = exp / "log/acc.0.1.log"
    if (exp / "nat.json").is_file() and read_record(exp / "nat.json").get("trained_with_fmllr"):
        return True  # a model that travels without its speakers' transforms
    return has_fmllr(exp) or (log.is_file() and b"transform-feats --utt2spk" in log.read_bytes())


def read_fmllr(folder: Path, dim: int) -> dict[str, Floats]:
    """Each speaker's transform (dim, dim + 1), from nat_trans.N if there are any, and otherwise from trans.N."""
    found = sorted(folder.glob(f"{NAT_FMLLR}.*")) or sorted(folder.glob("trans.*"))
    files = (path for path in found if path.suffix[1:].isdigit())
    transforms = {speaker: matrix.astype(float) for path in files for speaker, matrix in read_table(path, MATRIX)}
    if any(matrix.shape != (dim, dim + 1) or not np.isfinite(matrix).all() for matrix in transforms.values()):
        raise KaldinatError(f"The transforms in {folder} are not {dim} by {dim + 1}: give those of this model")
    return transforms
