"""The step `check`: reads a data directory and an experiment as the other steps would, and goes on after faults."""

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.plausibility import is_cepstra_and_pitch
from kaldinat.directories.agreement import check_system
from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.audio import UtteranceAudio
from kaldinat.directories.data import DataDir
from kaldinat.directories.findings import PROBLEM, Findings
from kaldinat.directories.lang import Lang
from kaldinat.directories.model import ModelDir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.front_end import MOST_PITCH, check_features
from kaldinat.features.mfcc import check_options
from kaldinat.features.options import MfccOptions
from kaldinat.formats.audio import FULL_SCALE
from kaldinat.formats.configs import read_mfcc_config
from kaldinat.formats.front_end import differing_options, front_end_of, read_front_end, trained_mfcc
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.text import iter_keyed, read_keyed
from kaldinat.models.transitions import TransitionModel
from kaldinat.options import option
from kaldinat.steps.prepare.make_mfcc import check_audio

_LISTS = ("utt2spk", "spk2utt", "text", "wav.scp", "segments", "feats.scp", "cmvn.scp")
_FOR_KALDI = "kaldinat accepts this, but for Kaldi's scripts"
_CLIPPED_FRACTION = 0.01
_FEW_FRAMES = 10


@dataclass(frozen=True)
class CheckOptions:
    mfcc_config: str = option("", "The front end; by default that of <data>, of <exp>, or conf/mfcc.conf")
    lang: str = option("", "Directory with words.txt; by default <exp>/graph, or lang beside <data>")
    audio: bool = option(True, "Read all the audio, running the pipes of wav.scp")
    limit: int = option(10, "Findings to list of each kind; 0 lists all", minimum=0)


def _check_list(path: Path, findings: Findings) -> None:
    read_keyed(path, findings.problem)
    keys = [key for _, key, _ in iter_keyed(path)]
    content = path.read_bytes()
    habits = {
        "has a byte-order mark": content.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")),
        "has CR or CRLF line ends": b"\r" in content,
        "has blank lines": len(content.splitlines()) > len(keys),
        "has no final newline": content[-1:] not in b"\r\n",
    }
    if found := [habit for habit, present in habits.items() if present]:
        findings.note(f"{path} {', '.join(found)}: {_FOR_KALDI} save it as plain UTF-8 with Unix line ends")
    if key := next((second for first, second in pairwise(keys) if first >= second), None):
        findings.note(f"{path} is unsorted or has a duplicate at {key}: {_FOR_KALDI} run utils/fix_data_dir.sh")


def _check_speakers(data: DataDir, findings: Findings) -> None:
    if not data.has("utt2spk") or not data.has("spk2utt"):
        findings.note(f"{data.path} has no {'spk2utt' if data.has('utt2spk') else 'utt2spk'}: {_FOR_KALDI} add it")
    elif {speaker: sorted(keys.split()) for _, speaker, keys in iter_keyed(data.path / "spk2utt")} != data.spk2utt:
        findings.note(f"{data.path / 'spk2utt'} disagrees with utt2spk, which is used: run utils/fix_data_dir.sh")
    if unsorted := [key for (_, first), (key, second) in pairwise(data.utt2spk.items()) if first > second]:
        findings.note(
            f"Speakers and utterances sort differently at {unsorted[0]}: {_FOR_KALDI} name them SPEAKER-NUMBER"
        )


def _check_unlisted(data: DataDir, name: str, findings: Findings) -> None:
    for number, key, _ in iter_keyed(data.path / name):
        if key not in data.utt2spk:
            findings.problem(f"{data.path / name}, line {number}: {key} is not in utt2spk and is ignored; add it there")


def _check_text(data: DataDir, words_file: Path | None, findings: Findings) -> None:
    if data.text is None:
        findings.note(f"{data.path} has no text: it can be decoded, but not scored or trained on")
        return
    for key in data.utterances:
        if key not in data.text:
            findings.problem(f"Utterance {key}: it is not in {data.path / 'text'}; add its transcript")
        elif not data.text[key]:
            findings.note(f"Utterance {key}: its transcript is empty; it counts as silence")
    if words_file is None:
        findings.note("Words were not checked against a lexicon: give --lang")
        return
    lang = Lang(words_file.parent)
    unknown = {word: key for key, words in reversed(data.text.items()) for word in words if not lang.find_word(word)}
    for word, key in sorted(unknown.items()):
        findings.note(f"Utterance {key}: the word {word} is not in {words_file}; it is out of vocabulary until added")


def _check_recording(audio: UtteranceAudio, key: str, mfcc: MfccOptions, findings: Findings) -> None:
    samples, rate = audio(key)
    if audio.is_ambiguous(key):
        findings.note(f"Utterance {key}: it has several channels; the first is used unless mfcc.conf sets --channel")
    check_audio(key, len(samples), rate, mfcc)
    if not samples.any():
        findings.note(f"Utterance {key}: it is digital silence throughout; check its source")
    elif (clipped := np.mean(np.abs(samples) >= FULL_SCALE - 1)) > _CLIPPED_FRACTION:
        findings.note(f"Utterance {key}: {clipped:.0%} of its samples are clipped; compensation does not model that")


def _check_utterance_features(data: DataDir, key: str, mfcc: MfccOptions, findings: Findings) -> int:
    """Returns the number of frames."""
    feats = data.static_features(key)
    check_features(feats)
    if not is_cepstra_and_pitch(feats, CepstralBasis.from_options(replace(mfcc, use_energy=False))):
        raise UtteranceError(
            f"it has {feats.shape[1]} cepstra, not the config's {mfcc.num_ceps}; give the right --mfcc-config"
        )
    if len(feats) < _FEW_FRAMES:
        findings.note(f"Utterance {key}: it has {len(feats)} frame(s); it may be too short to align or decode")
    return len(feats)


def _check_statistics(data: DataDir, speaker: str, mfcc: MfccOptions, findings: Findings) -> None:
    stats = data.cmvn_stats(speaker)
    if stats is None or not stats.size or not np.isfinite(stats).all():
        findings.note(f"cmvn.scp has no usable statistics for {speaker}: they are computed whenever needed")
    elif not 0 <= stats.shape[1] - 1 - mfcc.num_ceps <= MOST_PITCH:
        findings.problem(f"cmvn.scp is not for {mfcc.num_ceps} cepstra at {speaker}: run kaldinat make-mfcc again")


def _check_model(exp: Path, mfcc: MfccOptions, lengths: dict[str, int], findings: Findings) -> None:
    streams = None
    with findings.trying():
        front_end = read_front_end(exp, mfcc)
        streams = None if front_end.projection else front_end.num_streams
    with findings.trying():
        if differing := differing_options(trained_mfcc(exp) or mfcc, mfcc):
            findings.problem(
                f"{exp / 'mfcc.conf'} differs from the data's config in {', '.join(differing)}: "
                "make the features with the model's config"
            )
    model = read_model(exp / "final.mdl")
    if streams and model.pdfs.dim not in [streams * (mfcc.num_ceps + pitch) for pitch in range(MOST_PITCH + 1)]:
        findings.problem(
            f"{exp / 'final.mdl'} has dimension {model.pdfs.dim}, not {streams} streams of {mfcc.num_ceps} cepstra: "
            "use the MFCC config and delta_opts that it was trained with"
        )
    with findings.trying():
        if (exp / "tree").exists() and read_tree(exp / "tree").num_pdfs != model.pdfs.num_pdfs:
            findings.problem(f"{exp / 'tree'} and final.mdl differ in their number of pdfs: take both from one system")
    if any(exp.glob("ali.[0-9]*")):
        _check_alignments(exp, model.transitions, lengths, findings)


def _check_alignments(exp: Path, transitions: TransitionModel, lengths: dict[str, int], findings: Findings) -> None:
    missing = []
    for key, alignment in read_alignments(exp, list(lengths)):
        if alignment is None:
            missing.append(key)
            continue
        with findings.trying(key):
            transitions.check_alignment(alignment)
            if len(alignment) != lengths[key]:
                raise UtteranceError(
                    f"it has {lengths[key]} frames but an alignment of {len(alignment)}; align it again"
                )
    if missing and len(missing) == len(lengths):
        findings.note(f"The alignments in {exp} are of other data: that suits decoding, but not training")
    else:
        for key in missing:
            findings.note(f"Utterance {key}: it has no alignment in {exp}; training leaves it out")


def _words_file(data: Path, exp: Path | None, lang: str) -> Path | None:
    if lang:
        return Path(lang, "words.txt")
    folders = [exp / "graph", data.parent / "lang"] if exp else [data.parent / "lang"]
    return next(filter(Path.exists, (folder / "words.txt" for folder in folders)), None)


def _check_data(data: DataDir, mfcc: MfccOptions, read_audio: bool, findings: Findings) -> dict[str, int]:
    """Returns the number of frames of each utterance whose features are valid."""
    lengths = {}
    keys = data.utterances  # a fault here ends the check of the data
    with findings.trying():
        _check_speakers(data, findings)
    for name in filter(data.has, ("text", "feats.scp", "segments" if data.has("segments") else "wav.scp")):
        with findings.trying():
            _check_unlisted(data, name, findings)
    with findings.trying():
        if read_audio and (data.has("wav.scp") or not data.has("feats.scp")):
            audio = UtteranceAudio(data, mfcc.channel, warn=False)
            for key in keys:
                with findings.trying(key):
                    _check_recording(audio, key, mfcc, findings)
    if not data.has("feats.scp"):
        findings.note(f"{data.path} has no feats.scp yet: run kaldinat make-mfcc {data.path}")
        return {}
    if not data.feats_scp:
        raise KaldinatError(f"{data.path} has an empty feats.scp: run kaldinat make-mfcc {data.path}")
    for key in keys:
        with findings.trying(key):
            lengths[key] = _check_utterance_features(data, key, mfcc, findings)
    if not data.cmvn_scp:
        findings.note(f"{data.path} has no cmvn.scp: speakers' means are computed whenever needed")
        return lengths
    for speaker in data.spk2utt:
        with findings.trying():
            _check_statistics(data, speaker, mfcc, findings)
    return lengths


def check(data: Path, exp: Path | None, options: CheckOptions) -> Findings:
    """Writes nothing."""
    findings = Findings(options.limit)
    directory = DataDir(data, findings.problem)
    mfcc = MfccOptions()
    lengths = {}
    with findings.trying():
        mfcc = read_mfcc_config(front_end_of(options.mfcc_config, exp, data))
        check_options(mfcc)
    for name in filter(directory.has, _LISTS):
        with findings.trying():
            _check_list(data / name, findings)
    with findings.trying():
        lengths = _check_data(directory, mfcc, options.audio, findings)
    with findings.trying():
        _check_text(directory, _words_file(data, exp, options.lang), findings)
    if exp:
        with findings.trying():
            _check_model(exp, mfcc, lengths, findings)
        if lengths and not findings.count(PROBLEM):
            with findings.trying():
                system = ModelDir(
                    exp / "final.mdl", front_end_of(options.mfcc_config, exp, data), CompensationOptions()
                )
                system.check_fit(directory)
                if options.lang:
                    check_system(exp, system.model.transitions, Lang(Path(options.lang)))
    return findings
