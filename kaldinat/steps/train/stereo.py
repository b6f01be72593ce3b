"""The step `train-stereo`."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from kaldinat.arrays import Ints
from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import DataDir
from kaldinat.directories.output import output_dir
from kaldinat.enhancement.mixtures import numbered
from kaldinat.enhancement.stereo import check_features
from kaldinat.enhancement.stereo_file import FILE_NAME, write_stereo_model
from kaldinat.enhancement.stereo_training import StereoOptions, StereoPair, train_stereo_model
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.configs import read_mfcc_config
from kaldinat.formats.front_end import differing_options, front_end_of, write_mfcc_config
from kaldinat.formats.lexicon import without_position
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.text import read_keyed, read_symbols
from kaldinat.log import Tally, logger
from kaldinat.options import option


@dataclass(frozen=True)
class TrainStereoOptions:
    ali_dir: str = option("", "Alignments of the clean data, with their final.mdl, for pd-memlin")
    mfcc_config: str = option("", "The front end, to find C0; by default the clean data's, or conf/mfcc.conf")
    max_frames: int = option(1_000_000, "Train on a random choice of utterances with about this many frames", minimum=1)


def _read_pairs(clean: DataDir, noisy: DataDir, max_frames: int, tally: Tally) -> dict[str, StereoPair]:
    environments = read_keyed(noisy.path / "utt2env") if noisy.has("utt2env") else None
    pairs: dict[str, StereoPair] = {}
    frames = dim = 0
    for key in sorted(noisy.utterances, key=lambda key: zlib.crc32(key.encode())):
        with tally.utterance(key):
            if environments is not None and not environments.get(key):
                raise UtteranceError(f"it has no environment in {noisy.path / 'utt2env'}; add it")
            environment = None if environments is None else environments[key]
            pair = StereoPair(clean.static_features(key), noisy.static_features(key), noisy.utt2spk[key], environment)
            pair = pair.trimmed()
            dim = dim or pair.clean.shape[1]
            frames += len(check_features(pair.clean, dim))
            pairs[key] = pair
        if frames >= max_frames:
            logger.info("Using %d of the %d utterances, for --max-frames", len(pairs), len(noisy.utterances))
            break
    return dict(sorted(pairs.items(), key=lambda item: (item[1].speaker, item[0])))


def _phonemes(ali_dir: Path, phones: Ints) -> Ints:
    """A label for each phone id, which is the same for the phone in every position of a word."""
    if not (ali_dir / "phones.txt").is_file():
        return phones
    names = {number: without_position(name) for name, number in read_symbols(ali_dir / "phones.txt").items()}
    return numbered([names.get(phone, str(phone)) for phone in phones.tolist()])


def _with_phones(pairs: dict[str, StereoPair], ali_dir: Path, tally: Tally) -> Iterator[StereoPair]:
    transitions = read_model(ali_dir / "final.mdl").transitions
    phoneme_of_id = _phonemes(ali_dir, transitions.phone_of_id)
    for key, alignment in read_alignments(ali_dir, list(pairs)):
        with tally.utterance(key):
            if alignment is None:
                raise UtteranceError(f"it has no alignment in {ali_dir}; align it")
            transitions.check_alignment(alignment)
            yield replace(pairs[key], phones=phoneme_of_id[alignment]).trimmed()


def train_stereo(
    clean_data: Path,
    noisy_data: Path,
    exp: Path,
    options: StereoOptions = StereoOptions(),
    step: TrainStereoOptions = TrainStereoOptions(),
) -> None:
    """Utterances of the two data directories that have the same id are pairs."""
    if (options.method == "pd-memlin") != bool(step.ali_dir):
        raise KaldinatError("--method=pd-memlin and --ali-dir go together: give both or neither")
    if (exp / "final.mdl").exists():
        raise KaldinatError(f"{exp} holds an acoustic model: give the stereo model a directory of its own")
    clean, noisy = DataDir(clean_data), DataDir(noisy_data)
    if clean.feats_scp.keys().isdisjoint(noisy.feats_scp):
        raise KaldinatError(f"{clean_data} and {noisy_data} share no utterance: give both sides of a pair the same id")
    config = front_end_of(step.mfcc_config, None, clean_data)
    mfcc = read_mfcc_config(config)
    if flags := differing_options(mfcc, read_mfcc_config(front_end_of(step.mfcc_config, None, noisy_data))):
        raise KaldinatError(f"The two sides' features differ in {', '.join(flags)}: make both with one config")
    tally = Tally()
    by_key = _read_pairs(clean, noisy, step.max_frames, tally)
    pairs = list(_with_phones(by_key, Path(step.ali_dir), tally) if step.ali_dir else by_key.values())
    tally.done = len(pairs)  # each once, though it went through both loops
    tally.finish()
    record = {"clean": clean_data, "noisy": noisy_data, "options": [options, step]}
    with output_dir(exp, "train-stereo", record, FILE_NAME, ["mfcc.conf"]) as out:
        write_mfcc_config(out.staging, config, compensated=False)
        model = train_stereo_model(pairs, options, energy_column=-1 if mfcc.htk_compat else 0)
        write_stereo_model(out.staging / FILE_NAME, model)
    logger.info("Wrote %s", exp / FILE_NAME)
