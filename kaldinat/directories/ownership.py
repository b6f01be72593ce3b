"""Whether a step may write a directory. Arguments in the wrong order must never cost the user another result."""

from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.records import read_record

# Each kind of directory, and the files that give it away.
_DATA, _SYSTEM, _LANG, _STEREO, _GRAPH, _DECODING, _TEXTGRIDS = _KINDS = (
    ("a data directory", "wav.scp", "feats.scp", "utt2spk", "segments", "text", "wav/*"),
    ("an acoustic model or alignments", "final.mdl", "ali.1.gz"),
    ("a lang directory", "L.fst", "L_disambig.fst", "G.fst", "topo"),
    ("a stereo model", "final.stereo"),
    ("a graph", "HCLG.fst"),
    ("results of decoding", "hyp.txt", "lat.1.gz"),
    ("TextGrids", "alignments.tsv"),
)
_TRAINING = _SYSTEM, ("train_log.tsv", "log/update.*.log", "log/acc_tree.*.log")
# What each step writes, and what shows that Kaldi's original or a release without records wrote it there before.
_OUTPUTS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "corrupt": (_DATA, ("log/corrupt.*.log",)),
    "make-data": (_DATA, ("log/make_data.*.log",)),
    "align-corpus": (_TEXTGRIDS, ("alignments.tsv",)),
    "enhance": (_DATA, ("log/enhance.*.log",)),
    "align": (_SYSTEM, ("log/align.1.log", "log/align_pass1.1.log")),
    **{
        f"train-{name}": _TRAINING
        for name in ("mono", "deltas", "lda-mllt", "sat", "nat", "nat-mmi", "sgmm2", "sgmm2-nat")
    },
    "prepare-lang": (_LANG, ("phones.txt",)),
    "train-stereo": (_STEREO, ("final.stereo",)),
    "make-graph": (_GRAPH, ("HCLG.fst",)),
    "decode": (_DECODING, ("*",)),
}


def record_path(folder: Path, step: str) -> Path:
    return folder / f".{step}.json"


def _has(folder: Path, patterns: tuple[str, ...]) -> bool:
    return any(any(folder.glob(pattern)) for pattern in patterns)


def require_own(folder: Path, step: str) -> None:
    """Refuse a directory that holds anything but an earlier result of this step, or of Kaldi's original."""
    remedy = "check the order of the arguments, and give a new directory or remove this one"
    if folder.exists() and not folder.is_dir():
        raise KaldinatError(f"{folder} is a file, where {step} is to write a directory: check the arguments")
    if step not in _OUTPUTS or record_path(folder, step).exists():
        return
    kind, traces = _OUTPUTS[step]
    found = next((each for each in _KINDS if _has(folder, each[1:])), None)
    maker = maker_of(folder)
    if found and maker and _OUTPUTS[maker] is not _OUTPUTS[step]:
        raise KaldinatError(f"{folder} holds the result of {maker}, which {step} would damage: {remedy}")
    if found and not (found is kind and _has(folder, traces)):
        raise KaldinatError(f"{folder} holds {found[0]} that {step} did not make, and would damage: {remedy}")


def maker_of(folder: Path) -> str:
    """The step whose record the directory has, if any."""
    return next((step for step in _OUTPUTS if record_path(folder, step).is_file()), "")


def _source_of(system: Path) -> Path | None:
    """The directory of the model or alignments that a system was made from, by its record."""
    step = maker_of(system)
    record = read_record(record_path(system, step)) if step else {}
    setup = record.get("setup", {})
    source = Path(setup["model"]).parent if "model" in setup else setup.get("ali_dir")
    return source and Path(record["directory"], source)


def require_apart(output: Path, source: Path, step: str) -> None:
    """A result may not replace its source, or another step's that the source was made from: the two are swapped."""
    if output.resolve() == source.resolve():
        raise KaldinatError(f"The result would overwrite its own source, {source}: give a new directory for it")
    seen = set()
    earlier = _source_of(source)
    while earlier and (place := earlier.resolve()) not in seen:
        if place == output.resolve() and (output / "final.mdl").exists() and maker_of(output) != step:
            raise KaldinatError(
                f"{source} was made from {output}, which would be overwritten: check the order of the arguments, "
                "and give a new directory or remove that one"
            )
        seen.add(place)
        earlier = _source_of(earlier)
