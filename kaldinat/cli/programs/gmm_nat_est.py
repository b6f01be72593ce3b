"""Update a model from noise adaptive or plain statistics.

Usage: gmm-nat-est [options] <model-in> <stats-in> <model-out>
"""

from dataclasses import dataclass

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_twins import OriginOptions, require_origin
from kaldinat.cli.twin import SHARED_OPTIONS, BinaryOptions
from kaldinat.formats.models.acoustic import read_model, write_model, write_occupancies
from kaldinat.formats.models.gmm_stats import read_gmm_accumulator
from kaldinat.log import logger
from kaldinat.models.acoustic import require_kind
from kaldinat.models.gmm import GmmSet
from kaldinat.options import option
from kaldinat.training.gmm.model import GmmEstimation, update_gmm_model
from kaldinat.training.gmm.update import GmmUpdateOptions, MixtureOptions
from kaldinat.training.transitions import TransitionUpdateOptions


@dataclass(frozen=True)
class _Options:
    write_occs: str = option("", "File for the frame count of each pdf")


def main(argv: list[str]) -> None:
    classes = (GmmUpdateOptions, MixtureOptions, TransitionUpdateOptions, _Options, BinaryOptions, OriginOptions)
    line = CommandLine(__doc__, argv, 3, *classes, unused=SHARED_OPTIONS)
    model_in, stats, model_out = line.args
    model = read_model(model_in)
    require_kind(model.pdfs, GmmSet, f"{model_in} is an SGMM: use sgmm2-nat-est")
    accumulator = read_gmm_accumulator(stats)
    require_origin(line, model.pdfs, accumulator, stats)
    if not accumulator.origin.model:  # only Kaldi's programs leave it unknown
        logger.warning(
            "%s is from Kaldi's own programs, so nothing was compensated and this is plain maximum likelihood: "
            "rename gmm-acc-stats-ali, gmm-acc-stats, gmm-sum-accs and gmm-align-compiled too, "
            "to gmm-nat-acc-stats-ali and so on",
            stats,
        )
    options = GmmEstimation(line[GmmUpdateOptions], line[MixtureOptions], line[TransitionUpdateOptions])
    model, occupancies = update_gmm_model(model, accumulator, options)
    write_occupancies(line[_Options].write_occs, occupancies)
    write_model(model_out, model, line[BinaryOptions].binary)
    logger.info("Written model to %s", model_out)
