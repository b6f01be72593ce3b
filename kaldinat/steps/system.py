"""A model with its front end and compensation, as programs and steps load it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldinat.compensation.factory import make_compensator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.features.basis import CepstralBasis
from kaldinat.formats.configs import read_mfcc_config
from kaldinat.formats.model import read_model
from kaldinat.formats.streams import Name
from kaldinat.models.accumulator import Origin
from kaldinat.models.acoustic import AcousticModel
from kaldinat.options import option
from kaldinat.search.recogniser import Recogniser
from kaldinat.training.accumulation import origin_of


@dataclass(frozen=True)
class FrontEndOptions:
    mfcc_config: str = option("", "The front end; by default conf/mfcc.conf, else Kaldi's defaults with C0")


@dataclass(frozen=True)
class StepFrontEndOptions:
    mfcc_config: str = option("", "The front end; by default the data's, else the model's, else conf/mfcc.conf")


def load_basis(mfcc_config: Path | None, options: CompensationOptions) -> CepstralBasis | None:
    """Without compensation any front end will do, so none is read."""
    return None if options.compensation == "none" else CepstralBasis.from_options(read_mfcc_config(mfcc_config))


class System:
    def __init__(
        self, model: Name | AcousticModel[Any], mfcc_config: Path | None, options: CompensationOptions
    ) -> None:
        self.options = options
        self.basis = load_basis(mfcc_config, options)
        self.model = model if isinstance(model, AcousticModel) else read_model(model)
        compensator = make_compensator(self.model.pdfs, options, self.basis)
        self.recogniser = Recogniser(self.model.transitions, compensator, options)

    @property
    def origin(self) -> Origin:
        return origin_of(self.model.pdfs, self.options, self.basis)
