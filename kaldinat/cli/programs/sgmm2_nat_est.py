"""Update an SGMM from pseudo-clean or plain statistics.

Usage: sgmm2-nat-est [options] <model-in> <stats-in> <model-out>
"""

from dataclasses import dataclass

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_twins import OriginOptions, require_origin
from kaldinat.cli.twin import SHARED_OPTIONS, BinaryOptions
from kaldinat.errors import KaldinatError
from kaldinat.formats.models.acoustic import read_model, write_occupancies
from kaldinat.formats.models.sgmm import ALL_PARTS, write_sgmm
from kaldinat.formats.models.sgmm_stats import read_sgmm_accumulator
from kaldinat.formats.models.transitions import write_transitions
from kaldinat.formats.wire import write_object
from kaldinat.log import logger
from kaldinat.models.acoustic import require_kind
from kaldinat.models.sgmm import Sgmm
from kaldinat.options import ignored, option
from kaldinat.training.sgmm.growth import SplitOptions
from kaldinat.training.sgmm.model import SgmmChanges, SgmmEstimation, update_sgmm_model
from kaldinat.training.sgmm.update import SgmmUpdateOptions
from kaldinat.training.transitions import TransitionUpdateOptions


@dataclass(frozen=True)
class _Options:
    write_occs: str = option("", "File for the frame count of each pdf")
    write_flags: str = option(ALL_PARTS, "Parts to write: g global, s of the states, n normalisers, u UBM")
    num_threads: int = ignored(1)

    def __post_init__(self) -> None:
        if set(self.write_flags) - set(f"{ALL_PARTS}a"):
            raise KaldinatError(f"--write-flags={self.write_flags} is not valid: give letters from {ALL_PARTS}")


def main(argv: list[str]) -> None:
    parts = (SgmmChanges, SgmmUpdateOptions, SplitOptions, TransitionUpdateOptions)
    line = CommandLine(__doc__, argv, 3, *parts, _Options, BinaryOptions, OriginOptions, unused=SHARED_OPTIONS)
    model_in, stats, model_out = line.args
    binary = line[BinaryOptions].binary
    model = read_model(model_in)
    require_kind(model.pdfs, Sgmm, f"{model_in} is not an SGMM: use gmm-nat-est")
    accumulator = read_sgmm_accumulator(stats)
    require_origin(line, model.pdfs, accumulator, stats)
    estimation = SgmmEstimation(
        line[SgmmChanges], line[SgmmUpdateOptions], line[SplitOptions], line[TransitionUpdateOptions]
    )
    model, occupancies = update_sgmm_model(model, accumulator, estimation)
    write_occupancies(line[_Options].write_occs, occupancies, binary)
    with write_object(model_out, binary) as writer:
        write_transitions(writer, model.transitions)
        write_sgmm(writer, model.pdfs, line[_Options].write_flags.replace("a", ALL_PARTS))
    logger.info("Written model to %s", model_out)
