"""What the twins of Kaldi's SGMM programs add: stored Gaussian selections and speaker vectors."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self, cast

import numpy as np

from kaldinat.arrays import Ints
from kaldinat.cli.twin import Twin
from kaldinat.compensation.sgmm.compensator import SgmmCompensator
from kaldinat.compensation.sgmm.scoring import SelectionOptions
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.codecs import INT_VECTOR_VECTOR, TOKEN, VECTOR
from kaldinat.models.acoustic import require_kind
from kaldinat.models.sgmm import Sgmm
from kaldinat.options import ignored, option
from kaldinat.recognition.pipeline import Recogniser


@dataclass(frozen=True)
class SgmmTableOptions:
    gselect: str = option("", "Rspecifier of Gaussian selections; without it they are made on the compensated UBM")
    spk_vecs: str = option("", "Rspecifier of speaker vectors")
    utt2spk: str = option("", "Rspecifier of each utterance's speaker; without it, speaker vectors go by utterance")


@dataclass(frozen=True)
class LogPruneOptions:
    log_prune: float = ignored(5.0)


class SgmmTwin(Twin):
    OPTIONS: tuple[type, ...] = (SgmmTableOptions, SelectionOptions)

    def check_model(self) -> None:
        sgmm = require_kind(self.model.pdfs, Sgmm, f"{self.args[0]} is not an SGMM: use the gmm-nat- program")
        if self.line[SgmmTableOptions].spk_vecs and not sgmm.speaker_dim:
            raise KaldinatError(f"{self.args[0]} has no speaker projections: leave --spk-vecs out")
        self.compensator = cast(SgmmCompensator, self.recogniser.compensator)
        self.compensator.selection = self.line[SelectionOptions]

    def __enter__(self) -> Self:
        tables = self.line[SgmmTableOptions]
        self._selections = self.lookup(tables.gselect, INT_VECTOR_VECTOR, "selection") if tables.gselect else None
        # Utterances that follow each other with one speaker get the same vector, looked up once.
        self._vector = lru_cache(1)(self.lookup(tables.spk_vecs, VECTOR, "speaker vector")) if tables.spk_vecs else None
        self._speakers = self.lookup(tables.utt2spk, TOKEN, "speaker") if tables.spk_vecs and tables.utt2spk else str
        return super().__enter__()

    def recogniser_for(self, key: str, num_frames: int) -> Recogniser:
        vector = self._vector(self._speakers(key)) if self._vector else None
        selection = _rectangular(self._selections(key), num_frames) if self._selections else None
        # Going on from the last utterance's compensator keeps what was prepared for its speaker.
        self.compensator = self.compensator.for_utterance(vector, selection)
        return replace(self.recogniser, compensator=self.compensator)


def _rectangular(selection: list[Ints], frames: int) -> Ints:
    if len(selection) != frames:
        raise UtteranceError(f"it has {frames} frames but its Gaussian selection has {len(selection)}; select again")
    if len({len(components) for components in selection}) != 1 or not len(selection[0]):
        raise UtteranceError("its frames do not all have as many Gaussians selected; leave --gselect out")
    return np.array(selection)
