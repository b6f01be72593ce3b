"""Takes a job's utterances speaker by speaker, adapting the model to each."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.speaker import SpeakerTransform
from kaldinat.compensation.speaker_channel import SpeakerChannel
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.training.speaker_adaptation import SpeakerAdapter, Utterance

_MOST_VOICES = 500  # training speakers that --adapt=utterance learns from
_SPEAKERS_KEPT = 256  # channels held at once, for data whose keys are not grouped by speaker
_SPEAKER_PASSES = 2  # over a speaker's utterances before the last one
_STEPS = 2  # on the transform after each


@dataclass(frozen=True)
class AdaptOptions:
    adapt: str = option(
        "none", "Also transform the clean model for each speaker of utt2spk", choices=("none", "speaker")
    )


@dataclass(frozen=True)
class SpeakerOptions:
    adapt: str = option(
        "none",
        "Also transform the clean model for each speaker, or for each utterance after training with --adapt=speaker",
        choices=("none", "speaker", "utterance"),
    )
    transform_dir: str = option("", "Reuse the speakers' transforms of this directory; it implies --adapt=speaker")
    per_speaker: bool = option(True, "Take a speaker's utterances to share a microphone; if false, each stands alone")

    @property
    def by_speaker(self) -> bool:
        return self.adapt == "speaker" or bool(self.transform_dir)


def speaker_groups(data: DataDir, keys: Sequence[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for key in keys:
        groups.setdefault(data.utt2spk[key], []).append(key)
    return groups


def read_transforms(folder: Path, dim: int) -> Iterator[tuple[str, SpeakerTransform]]:
    files = sorted(folder.glob("speakers.*.ark"), key=lambda file: (len(file.name), file.name))
    if not files:
        raise KaldinatError(f"{folder} has no speakers' transforms (speakers.1.ark): make it with --adapt=speaker")
    for file in files:
        for speaker, matrix in read_table(file, MATRIX):
            yield speaker, SpeakerTransform.from_matrix(matrix, dim)


Search = Callable[[Recogniser, str, Floats, Distortion], Result]  # one pass over prepared features
_Ready = tuple[str, Recogniser, Distortion | None]


class SpeakerPasses(ExitStack):
    """Gives each utterance with the recogniser for its last passes, and a distortion to start from if there is one."""

    def __init__(
        self,
        recogniser: Recogniser,
        features: Callable[[str], Floats],
        options: SpeakerOptions,
        exp: Path,
        output: Path,
    ) -> None:
        super().__init__()
        recogniser.dimension_seen = True  # by the step, before its jobs began
        self._recogniser, self._features, self._options, self._exp = recogniser, features, options, exp
        self._transforms = self.enter_context(TableWriter(output if options.by_speaker else "", MATRIX))

    def __call__(self, data: DataDir, keys: Sequence[str], search: Search) -> Iterator[_Ready]:
        if self._options.by_speaker:
            return self._by_speaker(speaker_groups(data, keys), search)
        if self._options.adapt == "utterance":
            return self._by_utterance(keys, search)
        if self._options.per_speaker and self._recogniser.compensator.mismatch:
            return self._with_speaker_channels(data, keys)
        return ((key, self._recogniser, None) for key in keys)

    def _with_speaker_channels(self, data: DataDir, keys: Sequence[str]) -> Iterator[_Ready]:
        """A speaker's utterances count whichever job has them, so the result does not depend on --nj."""
        recogniser = self._recogniser

        @lru_cache(maxsize=_SPEAKERS_KEPT)
        def channel_of(speaker: str) -> SpeakerChannel[str]:
            return SpeakerChannel(
                recogniser.estimator, data.spk2utt[speaker], lambda key: recogniser.checked(self._features(key))
            )

        for key in keys:
            yield key, recogniser.using(recogniser.compensator, channel_of(data.utt2spk[key]).prior_for(key)), None

    def _by_speaker(self, groups: dict[str, list[str]], search: Search) -> Iterator[_Ready]:
        adapter, folder = SpeakerAdapter(self._recogniser, self._features), self._options.transform_dir
        stored = read_transforms(Path(folder), self._recogniser.compensator.dim) if folder else ()
        saved = {speaker: transform for speaker, transform in stored if speaker in groups}
        for speaker, keys in groups.items():
            utterances = [Utterance(key) for key in keys]
            if folder and speaker not in saved:
                logger.warning("%s has no transform for speaker %s, so one is estimated", folder, speaker)
            transform = saved.get(speaker) or self._estimate(adapter, utterances, search, _SPEAKER_PASSES)
            self._transforms.write(speaker, transform.to_matrix())
            recogniser = adapter.recogniser(transform)
            if speaker not in saved:  # the distortions were refined with the transform: one more pass is enough
                recogniser = recogniser.with_noise_iters(0)
            yield from ((utterance.key, recogniser, utterance.distortion) for utterance in utterances)

    def _by_utterance(self, keys: Sequence[str], search: Search) -> Iterator[_Ready]:
        dim = self._recogniser.compensator.dim
        step = 1 + sum(1 for _ in read_transforms(self._exp, dim)) // _MOST_VOICES
        voices = [transform for _, transform in islice(read_transforms(self._exp, dim), 0, None, step)]
        adapter = SpeakerAdapter(self._recogniser, self._features, voices)
        for utterance in map(Utterance, keys):
            transform = self._estimate(adapter, [utterance], search, 1)
            yield utterance.key, adapter.recogniser(transform).with_noise_iters(0), utterance.distortion

    def _estimate(
        self, adapter: SpeakerAdapter, utterances: Sequence[Utterance], search: Search, passes: int
    ) -> SpeakerTransform:
        transform = adapter.identity
        for _ in range(passes):
            recogniser = adapter.recogniser(transform)
            for utterance in utterances:
                with suppress(UtteranceError):  # the last pass meets the same fault, and names it
                    feats, utterance.distortion = recogniser.prepare(
                        self._features(utterance.key), utterance.distortion
                    )
                    utterance.alignment = search(recogniser, utterance.key, feats, utterance.distortion).path.alignment
            transform = adapter.improve(transform, utterances, _STEPS)
        return transform
