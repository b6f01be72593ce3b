"""Update a model from noise adaptive or plain statistics.

Usage: gmm-nat-est [options] <model-in> <stats-in> <model-out>
"""

from collections.abc import Sequence
from dataclasses import dataclass

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_twins import require_origin
from kaldinat.cli.twin import SHARED_OPTIONS, BinaryOptions
from kaldinat.errors import KaldinatError
from kaldinat.formats.accumulator import read_gmm_accumulator
from kaldinat.formats.model import read_model, write_model
from kaldinat.formats.wire import write_object
from kaldinat.log import logger
from kaldinat.models.gmm import GmmSet
from kaldinat.options import option
from kaldinat.training.gmm_model import GmmEstimation, update_gmm_model
from kaldinat.training.gmm_update import GmmUpdateOptions, MixtureOptions
from kaldinat.training.transitions import TransitionUpdateOptions


@dataclass(frozen=True)
class _Options:
    write_occs: str = option("", "File for the frame count of each pdf")


def main(argv: Sequence[str]) -> None:
    classes = (GmmUpdateOptions, MixtureOptions, TransitionUpdateOptions, _Options, BinaryOptions, *SHARED_OPTIONS)
    line = CommandLine(__doc__, argv, 3, *classes)
    model_in, stats, model_out = line.args
    model = read_model(model_in)
    if not isinstance(model.pdfs, GmmSet):
        raise KaldinatError(f"{model_in} is an SGMM: use sgmm2-nat-est")
    accumulator = read_gmm_accumulator(stats)
    require_origin(line, model.pdfs, accumulator, stats)
    options = GmmEstimation(line[GmmUpdateOptions], line[MixtureOptions], line[TransitionUpdateOptions])
    model, occupancies = update_gmm_model(model, accumulator, options)
    if line[_Options].write_occs:
        with write_object(line[_Options].write_occs, binary=False) as writer:
            writer.vector(occupancies)
    write_model(model_out, model, line[BinaryOptions].binary)
    logger.info("Written model to %s", model_out)
