"""The library's one class for whole recordings."""

import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kaldinat.arrays import Floats
from kaldinat.commands import run
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import trained_options
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.audio import FULL_SCALE, MAX_RATE
from kaldinat.formats.channels import channel_weights
from kaldinat.models.fst import Lattice
from kaldinat.options import checked, require_type
from kaldinat.recordings.aligner import CorpusAlignOptions, align_speaker
from kaldinat.recordings.dictionary import Dictionary
from kaldinat.recordings.pretrained import ModelOptions, PretrainedModel
from kaldinat.recordings.pronunciation.pronouncer import GUESSES, Pronouncer, PronunciationOptions, warn_of_unknown
from kaldinat.recordings.speaker import Speaker, Utterance
from kaldinat.recordings.transcriber import TranscribeOptions, Transcriber
from kaldinat.recordings.transcript import Transcript

File = str | os.PathLike[str]
Sound = File | ArrayLike
_MOST_CHANNELS = 64
_DEFAULTS = TranscribeOptions()


class SpeechSystem:
    """A trained system that transcribes and aligns recordings, compensated for their noise.

    Args:
        path: The directory of a Kaldi or kaldinat model, or an acoustic model of Montreal Forced Aligner (.zip).
        dictionary: A file of words and their phones, a lang directory, a language's name, or "letters". By default
            it is the graph's.
        graph: The directory of a decoding graph. By default it is `graph` in the model's directory.
        language_model: An ARPA file, from which and the dictionary a graph is built in its place.
        mfcc_config: Kaldi's file of MFCC options, for a model that has none beside it or in its recipe.
        options: `CompensationOptions`. By default they are those of training, or else VTS.
        language: That in which numbers are read, such as "es". By default it is the dictionary's.
        pronunciations: A file of words and their phones, which go before the dictionary's.
        refine_boundaries: If false, boundaries lie halfway between the centres of frames.

    Each method takes `audio` as a file in any common format, or as samples with their `rate` in Hz. Samples are
    (samples,) or (samples, channels), and channels are mixed. Floats may be between -1 and 1, or on the scale of
    16-bit integers.

    >>> system = SpeechSystem("exp/tri", dictionary="lexicon.txt")
    >>> system.transcribe("noisy.wav").text
    'FIVE FOUR'
    >>> [word.text for word in system.align("noisy.wav", "Five, four.").words]
    ['five', 'four']
    """

    def __init__(
        self,
        path: File,
        dictionary: File | None = None,
        *,
        graph: File | None = None,
        language_model: File | None = None,
        mfcc_config: File | None = None,
        options: CompensationOptions | None = None,
        language: str = "",
        pronunciations: File | None = None,
        refine_boundaries: bool = True,
    ) -> None:
        files = {"dictionary": dictionary, "graph": graph, "language_model": language_model, "mfcc_config": mfcc_config}
        files["pronunciations"] = pronunciations
        require_type("language", language, str, "a code such as 'es'")
        for name, file in {"path": path, **{name: file for name, file in files.items() if file is not None}}.items():
            require_type(name, file, (str, os.PathLike), "the name of a file or directory")
        if options is not None:
            require_type("options", options, CompensationOptions, "CompensationOptions")
        places = ModelOptions(graph_dir=os.fspath(graph or ""), mfcc_config=os.fspath(mfcc_config or ""))
        self._model = PretrainedModel(
            Path(path), checked(replace(places, refine_boundaries=refine_boundaries)), options
        )
        self._sources = PronunciationOptions(
            language or trained_options(Path(path), PronunciationOptions).language, os.fspath(pronunciations or "")
        )
        self._given = None if dictionary is None else self._read(Path(dictionary))
        self._language_model = None if language_model is None else Path(language_model)

    @classmethod
    def train(cls, corpus: File, dictionary: File, path: File, **options: object) -> "SpeechSystem":
        """Trains a system as `kaldinat train-corpus` does, and loads it. `path` also gets report.html.

        Args:
            corpus: A folder of recordings, each beside its transcript.
            dictionary: A file of words and their phones, a language's name, or "letters".
            path: A new directory for the model.
            **options: Those of the command, with underscores for dashes.

        >>> SpeechSystem.train("corpus", "lexicon.txt", "model", held_out=0).align("noisy.wav", "five four").text
        'five four'
        """
        sys.stderr.write(run("train-corpus", corpus, dictionary, path, **options))
        corrected = Path(path, GUESSES) if options.get("pronunciations") else None
        return cls(path, dictionary, pronunciations=corrected)

    def transcribe(
        self,
        audio: Sound,
        rate: int | None = None,
        *,
        acoustic_scale: float = _DEFAULTS.acwt,
        beam: float = _DEFAULTS.beam,
    ) -> Transcript:
        """The words of one recording of any length, as a `Transcript`.

        Args:
            audio: A file, or samples.
            rate: Of the samples, in Hz.
            acoustic_scale: Weighs the audio against the language model.
            beam: A wider one is slower, and misses less.

        >>> import soundfile
        >>> samples, rate = soundfile.read("noisy.wav")
        >>> for word in SpeechSystem("exp/tri").transcribe(samples, rate).words:
        ...     print(word.text, word.confidence > 0.5)
        FIVE True
        FOUR True
        """
        return self.transcribe_speaker([audio], rate, acoustic_scale=acoustic_scale, beam=beam)[0]

    def transcribe_speaker(
        self,
        audios: Iterable[Sound],
        rate: int | None = None,
        *,
        acoustic_scale: float = _DEFAULTS.acwt,
        beam: float = _DEFAULTS.beam,
    ) -> list[Transcript]:
        """A `Transcript` for each of one speaker's recordings. The system adapts to all of them together.

        Args:
            audios: Files, or arrays of samples.
            rate: Of the samples, in Hz.
            acoustic_scale: Weighs the audio against the language model.
            beam: A wider one is slower, and misses less.

        >>> [each.text for each in SpeechSystem("exp/tri").transcribe_speaker(["noisy.wav", "noisy.wav"])]
        ['FIVE FOUR', 'FIVE FOUR']
        """
        options = checked(TranscribeOptions(acoustic_scale, beam))
        return _results(self._transcriber.transcribe(self._utterances(audios, rate), options))

    def align(self, audio: Sound, text: str, rate: int | None = None) -> Transcript:
        """The times of the words and phones of one recording of any length, as a `Transcript`.

        Args:
            audio: A file, or samples.
            text: What is said, with any capitals and punctuation. Numbers are read, and unknown words are guessed.
            rate: Of the samples, in Hz.

        >>> transcript = SpeechSystem("exp/tri", "lexicon.txt").align("noisy.wav", "five four")
        >>> [phone.label for phone in transcript.words[0].phones]
        ['F', 'AY', 'V']
        """
        return self.align_speaker([audio], [text], rate)[0]

    def align_speaker(self, audios: Iterable[Sound], texts: Iterable[str], rate: int | None = None) -> list[Transcript]:
        """A `Transcript` for each of one speaker's recordings. The system adapts to all of them together.

        Args:
            audios: Files, or arrays of samples.
            texts: What is said in each.
            rate: Of the samples, in Hz.

        >>> len(SpeechSystem("exp/tri", "lexicon.txt").align_speaker(["noisy.wav"] * 2, ["five four"] * 2))
        2
        """
        pronouncer, utterances, texts = self._pronouncer, self._utterances(audios, rate), _several("texts", texts)
        if len(texts) != len(utterances):
            raise KaldinatError(f"There are {len(utterances)} recordings but {len(texts)} texts: give one for each")
        for text in texts:
            require_type("text", text, str, "a string")
        spoken = [
            replace(each, words=tuple(pronouncer.words_of(text))) for each, text in zip(utterances, texts, strict=True)
        ]
        words = [word for each in spoken for word in each.words]
        warn_of_unknown({pronouncer: words})
        dictionary = Dictionary(self._model, pronouncer.entries(words))
        return _results(align_speaker(dictionary, spoken, CorpusAlignOptions()))

    def lattices(
        self,
        audios: Iterable[Sound],
        rate: int | None = None,
        *,
        acoustic_scale: float = _DEFAULTS.acwt,
        beam: float = _DEFAULTS.beam,
    ) -> list[Lattice]:
        """A lattice for each of one speaker's utterances, for `TableWriter` with `LATTICE`. None is cut.

        Args:
            audios: Files, or arrays of samples.
            rate: Of the samples, in Hz.
            acoustic_scale: Weighs the audio against the language model.
            beam: A wider one is slower, and misses less.

        >>> (lattice,) = SpeechSystem("exp/tri").lattices(["noisy.wav"])
        >>> with TableWriter("ark:lattices.ark", LATTICE) as writer:
        ...     writer.write("noisy", lattice)
        """
        options = checked(TranscribeOptions(acoustic_scale, beam))
        return self._transcriber.lattices(self._utterances(audios, rate), options)

    def features(self, audio: Sound, rate: int | None = None) -> Floats:
        """(frames, dim): what the model scores, before any speaker's transform. Any mean is the recording's own.

        Args:
            audio: A file, or samples.
            rate: Of the samples, in Hz.

        >>> SpeechSystem("exp/tri").features("noisy.wav").shape
        (116, 39)
        """
        speaker = Speaker(self._model, self._utterances([audio], rate))
        return self._model.system.front_end(speaker.normalised(speaker.key(speaker.whole(0)))).scored

    def _read(self, dictionary: Path) -> Pronouncer:
        return Pronouncer(dictionary, self._sources, self._model.plain_phones)

    @cached_property
    def _pronouncer(self) -> Pronouncer:
        graph = self._model.graph_dir
        if not self._given and not (graph and (graph / "phones/align_lexicon.txt").is_file()):
            raise KaldinatError("Alignment needs pronunciations: give SpeechSystem a dictionary")
        return self._given or self._read(graph or Path())

    @cached_property
    def _transcriber(self) -> Transcriber:
        dictionary = Dictionary(self._model, self._given.listed) if self._given and self._given.path else None
        return Transcriber(self._model, dictionary, self._language_model)

    def _utterances(self, audios: Iterable[Sound], rate: int | None) -> list[Utterance]:
        return [
            Utterance.of_file(self._model, Path(audio))
            if isinstance(audio, str | os.PathLike)
            else self._of_samples(_checked_rate(rate), _scaled(audio))
            for audio in _several("audios", audios)
        ]

    def _of_samples(self, rate: int, samples: Floats) -> Utterance:
        return Utterance.of_blocks(self._model, rate, [samples @ channel_weights([samples], rate)])


def _several(name: str, values: Iterable) -> list:
    if isinstance(values, str | os.PathLike) or not isinstance(values, Iterable):
        raise KaldinatError(f"{name} is a single {type(values).__name__}: give a list of them")
    return list(values)


def _checked_rate(rate: int | None) -> int:
    if not isinstance(rate, Integral) or not 1000 <= rate <= MAX_RATE:
        raise KaldinatError(f"rate={rate!r} is not valid: with samples, give their rate in Hz, such as 16000")
    return int(rate)


def _scaled(audio: ArrayLike) -> np.ndarray:
    """(samples, channels) on the scale of 16-bit integers."""
    samples = audio if isinstance(audio, np.ndarray) else np.asarray(audio if np.iterable(audio) else [[[]]])
    if samples.dtype.kind not in "if" or not 1 <= samples.ndim <= 2 or not 0 < (*samples.shape, 1)[1] <= _MOST_CHANNELS:
        raise KaldinatError(
            f"The audio is {samples.dtype} of the shape {samples.shape}: "
            "give a file's name, or signed samples as (samples,) or (samples, channels)"
        )
    scaled = samples.astype(np.float32).reshape(len(samples), (*samples.shape, 1)[1])
    if not np.isfinite(peak := np.abs(scaled).max(initial=0)):
        raise UtteranceError("The audio has samples that are not finite: repair it")
    if samples.dtype.kind == "f":
        return scaled * FULL_SCALE if peak <= 4 else scaled
    return scaled / (1 << 16) if peak > 1 << 17 else scaled


def _results(outcomes: Sequence[Transcript | UtteranceError]) -> list[Transcript]:
    for number, outcome in enumerate(outcomes, 1):
        if isinstance(outcome, UtteranceError):
            raise UtteranceError(f"Recording {number} of {len(outcomes)} failed: {outcome}")
    return [outcome for outcome in outcomes if isinstance(outcome, Transcript)]
