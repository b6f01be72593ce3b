"""Takes a job's utterances speaker by speaker, adapting the model to each."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.speaker import SpeakerTransform
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.training.speaker_adaptation import SpeakerAdapter, Utterance

_PASSES = 2  # over a speaker's utterances before the last one
_STEPS = 2  # on the transform after each


@dataclass(frozen=True)
class AdaptOptions:
    adapt: str = option(
        "none", "Also transform the clean model for each speaker of utt2spk", choices=("none", "speaker")
    )


@dataclass(frozen=True)
class SpeakerOptions(AdaptOptions):
    transform_dir: str = option("", "Reuse the speakers' transforms of this directory; it implies --adapt=speaker")

    @property
    def adapts(self) -> bool:
        return self.adapt == "speaker" or bool(self.transform_dir)


def speaker_groups(data: DataDir, keys: Sequence[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for key in keys:
        groups.setdefault(data.utt2spk[key], []).append(key)
    return groups


def read_transforms(folder: Path, speakers: Sequence[str], dim: int) -> dict[str, SpeakerTransform]:
    files, wanted = sorted(folder.glob("speakers.*.ark")), set(speakers)
    if not files:
        raise KaldinatError(f"{folder} has no speakers.1.ark: give a directory that was made with --adapt=speaker")
    entries = (entry for file in files for entry in read_table(file, MATRIX))
    return {speaker: SpeakerTransform.from_matrix(matrix, dim) for speaker, matrix in entries if speaker in wanted}


Search = Callable[[Recogniser, str, Floats, Distortion], Result]  # one pass over prepared features


class SpeakerPasses(ExitStack):
    """Gives each utterance with the recogniser for its last passes, and a distortion to start from if there is one."""

    def __init__(
        self, recogniser: Recogniser, features: Callable[[str], Floats], options: SpeakerOptions, output: Path
    ) -> None:
        super().__init__()
        self._recogniser, self._features, self._options = recogniser, features, options
        self._transforms = self.enter_context(TableWriter(output if options.adapts else "", MATRIX))

    def __call__(
        self, data: DataDir, keys: Sequence[str], search: Search
    ) -> Iterator[tuple[str, Recogniser, Distortion | None]]:
        if not self._options.adapts:
            yield from ((key, self._recogniser, None) for key in keys)
            return
        adapter, groups = SpeakerAdapter(self._recogniser, self._features), speaker_groups(data, keys)
        folder, dim = self._options.transform_dir, self._recogniser.compensator.dim
        saved = read_transforms(Path(folder), list(groups), dim) if folder else {}
        for speaker, own in groups.items():
            utterances = [Utterance(key) for key in own]
            if folder and speaker not in saved:
                logger.warning("%s has no transform for speaker %s, so one is estimated", folder, speaker)
            transform = saved.get(speaker) or self._estimate(adapter, utterances, search)
            self._transforms.write(speaker, transform.to_matrix())
            recogniser = adapter.recogniser(transform)
            if speaker not in saved:  # the distortions were refined with the transform: one more pass is enough
                recogniser = recogniser.with_noise_iters(0)
            yield from ((utterance.key, recogniser, utterance.distortion) for utterance in utterances)

    def _estimate(self, adapter: SpeakerAdapter, utterances: Sequence[Utterance], search: Search) -> SpeakerTransform:
        transform = adapter.identity
        for _ in range(_PASSES):
            recogniser = adapter.recogniser(transform)
            for utterance in utterances:
                with suppress(UtteranceError):  # the last pass meets the same fault, and names it
                    feats, utterance.distortion = recogniser.prepare(
                        self._features(utterance.key), utterance.distortion
                    )
                    utterance.alignment = search(recogniser, utterance.key, feats, utterance.distortion).path.alignment
            transform = adapter.improve(transform, utterances, _STEPS)
        return transform
