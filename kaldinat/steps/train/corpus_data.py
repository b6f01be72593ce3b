"""The first stage of `train-corpus`: from a folder of recordings to data and lang directories."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from zlib import crc32

from kaldinat.corpus.bigram import bigram_arpa
from kaldinat.directories.data import SYNTHETIC, DataDir, write_data_dir
from kaldinat.directories.files import copy_files
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.lexicon import lexicon_text
from kaldinat.formats.spreadsheet import table_text
from kaldinat.formats.streams import write_text
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.jobs.job import JobOptions
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.recordings.dictionary import pronunciations_of, read_dictionary
from kaldinat.recordings.folder import CorpusOptions, find_recordings
from kaldinat.recordings.pronunciation.pronouncer import (
    GUESSES,
    UNKNOWN,
    Pronouncer,
    PronunciationOptions,
    warn_of_unknown,
)
from kaldinat.steps.prepare.make_data import LONG_SECONDS, MakeDataOptions, make_data
from kaldinat.steps.prepare.make_mfcc import MakeMfccOptions, make_mfcc
from kaldinat.steps.prepare.prepare_lang import LangOptions, prepare_lang

HOUR = 360_000  # frames
_MOST_HELD_OUT = HOUR // 4
_MONOPHONE_FRAMES = HOUR
_ENOUGH_SECONDS = 600  # of short utterances, for the training to go on without the long ones
_MOST_UNSEEN_WORDS = 20_000  # of a larger dictionary, the graph has only the transcripts' words


@dataclass(frozen=True)
class TrainCorpusOptions(PronunciationOptions, MakeDataOptions):
    dictionary: str = ""  # no flag
    language_model: str = option("", "An ARPA file; by default a bigram of the training transcripts")
    held_out: float = option(0.1, "Fraction of the speech, up to 15 minutes, that is kept for the report", minimum=0)
    keep_stages: bool = option(False, "Keep the data and every stage in <model-dir>/stages, as Kaldi's directories")


def prepare_corpus(
    corpus: Path, data: Path, options: TrainCorpusOptions, pronouncer: Pronouncer, jobs: JobOptions
) -> None:
    """Writes `data`, and beside it lang/ and the subsets train/, held_out/ and short/."""
    work = data.parent
    config = work / "mfcc.conf"
    lexicon = work / "lexiconp.txt"
    _write_lexicon(corpus, lexicon, options, pronouncer)
    make_data(corpus, data, replace(options, dictionary=str(lexicon)), jobs)
    too_long = _too_long(DataDir(data))
    write_text(config, f"--use-energy=false\n--sample-frequency={options.sample_frequency}\n")
    make_mfcc(data, MakeMfccOptions(mfcc_config=str(config)), jobs)
    whole = DataDir(data)
    lengths = {key: int(count) for key, count in read_keyed(data / "utt2num_frames").items() if key not in too_long}
    held_out = _held_out(whole, lengths, min(options.held_out * sum(lengths.values()), _MOST_HELD_OUT))
    kept = sorted(lengths.keys() - held_out, key=lambda key: (lengths[key], key))
    short = [
        key
        for key, total in zip(kept, accumulate(map(lengths.__getitem__, kept)), strict=True)
        if total - lengths[key] < _MONOPHONE_FRAMES
    ]
    for name, keys in {"train": kept, "held_out": held_out, "short": short}.items():
        _write_subset(whole, keys, work / name)
    sentences = [(whole.text or {})[key] for key in kept]
    arpa = Path(options.language_model or work / "bigram.arpa")
    if not options.language_model:
        words = {entry.word for entry in read_dictionary(lexicon)}
        if len(words) > _MOST_UNSEEN_WORDS:
            words &= {word for sentence in sentences for word in sentence}
        write_text(arpa, "\n".join(bigram_arpa(sentences, words - {"<unk>", "<UNK>"}, min_count=1)) + "\n")
    prepare_lang(lexicon, arpa, work / "lang", LangOptions())


def _write_lexicon(corpus: Path, lexicon: Path, options: CorpusOptions, pronouncer: Pronouncer) -> None:
    """The dictionary, with the pronunciations that were made for the transcripts' other words."""
    work = lexicon.parent
    words = []
    for recording in find_recordings(corpus, options):
        with suppress(UtteranceError):  # make-data names it
            words += [word for turn in recording.turns(pronouncer.known) for word in pronouncer.words_of(turn.text)]
    unknown = warn_of_unknown({pronouncer: words}, work.parent)
    entries = pronouncer.listed | pronouncer.entries(words)
    if not entries:
        raise KaldinatError(f"No transcript in {corpus} has a word that can be pronounced: check them")
    write_text(lexicon, lexicon_text(pronunciations_of(entries), True))
    write_text(work / GUESSES, lexicon_text(pronunciations_of(pronouncer.guesses(words)), False))
    write_text(work / UNKNOWN, table_text([("word", "count"), *unknown.most_common()]))
    if pronouncer.path:  # prepare-lang looks for these beside a lexicon
        copy_files(pronouncer.path.parent, work, ("optional_silence.txt", "silence_phones.txt"))


def _too_long(data: DataDir) -> set[str]:
    """The utterances that are left out, as training would grind on without aligning them."""
    seconds = {key: (segment.end or 0) - segment.start for key, segment in data.segments.items()}
    long = {key for key in seconds if seconds[key] > LONG_SECONDS}
    lost = sum(seconds[key] for key in long)
    if sum(seconds.values()) - lost < min(lost, _ENOUGH_SECONDS):
        raise KaldinatError(
            f"Most of the speech is in stretches of over {LONG_SECONDS} s, such as {min(long)}, and cannot be "
            "trained on: give each recording a TextGrid with a sentence in each interval, in the place of its text file"
        )
    if long:
        logger.warning("The utterances of over %d s are left out of the training", LONG_SECONDS)
    return long


def _held_out(data: DataDir, lengths: Mapping[str, int], frames: float) -> list[str]:
    """Whole speakers if some are small enough, and otherwise evenly spaced utterances."""
    keys: list[str] = []
    for own in sorted(data.spk2utt.values(), key=lambda own: crc32(own[0].encode())):
        if sum(lengths.get(key, 0) for key in (*keys, *own)) <= 1.2 * frames:
            keys += [key for key in own if key in lengths]
    if not frames or sum(map(lengths.__getitem__, keys)) >= frames / 2:
        return keys
    step = round(sum(lengths.values()) / frames)
    return list(lengths)[step - 1 :: step]


def _write_subset(whole: DataDir, keys: Sequence[str], place: Path) -> None:
    if not keys:
        (place / "feats.scp").unlink(missing_ok=True)
        return
    write_data_dir(place, {key: whole.utt2spk[key] for key in keys}, whole.text)
    write_keyed(place / "feats.scp", {key: whole.feats_scp[key] for key in keys})
    copy_files(whole.path, place, ("cmvn.scp", "conf/mfcc.conf", SYNTHETIC))
