"""The bodies of the programs that estimate distortions and gather statistics, for GMMs and SGMMs alike."""

from collections.abc import Callable
from dataclasses import dataclass

from kaldinat.arrays import Floats
from kaldinat.cli.parser import CommandLine
from kaldinat.cli.twin import BinaryOptions, Twin
from kaldinat.compensation.factory import origin_of
from kaldinat.compensation.methods import METHODS
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import FrontEndOptions, mfcc_to_compensate
from kaldinat.features.front_end import FrontEnd
from kaldinat.formats.codecs import INT_VECTOR, MATRIX, POSTERIOR
from kaldinat.formats.configs import find_mfcc_config
from kaldinat.formats.models.accumulator import write_accumulator
from kaldinat.formats.tables import read_table
from kaldinat.log import logger
from kaldinat.models.accumulator import Accumulator, Origin, fingerprint
from kaldinat.models.gmm import GmmSet
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.sgmm import Sgmm
from kaldinat.options import option, option_fields
from kaldinat.training.accumulation import Accumulation


@dataclass(frozen=True)
class OriginOptions(FrontEndOptions):
    """Of the options of compensation, those that an update looks at."""

    compensation: str = option("vts", "If given, refuse statistics of another method", choices=METHODS)
    alpha: float = option(1.0, "If given, refuse statistics of another phase factor", above=-1)
    num_classes: int = option(256, "If given, refuse statistics of other classes of JUD", minimum=1)


def _transition_posteriors(twin: Twin, from_alignments: bool) -> Callable[[str], Posteriors]:
    if not from_alignments:
        return twin.lookup(twin.args[2], POSTERIOR, "posteriors")
    alignment = twin.lookup(twin.args[2], INT_VECTOR, "alignment")
    return lambda key: twin.recogniser.aligned(alignment(key))


def estimate_noise(twin: Twin) -> None:
    """<model> <features> <alignments> <distortions-out>"""
    with twin:
        posteriors = _transition_posteriors(twin, True)
        distortions = twin.writer(twin.args[3], MATRIX)

        def work(key: str, feats: Floats) -> None:
            recogniser, features, distortion = twin.begin(key, feats)
            distortion = recogniser.reestimate(features, distortion, posteriors(key))
            distortions.write(key, distortion.to_matrix())
            twin.keep(key, distortion)

        twin.each(read_table(twin.args[1], MATRIX), work)


def accumulate(twin: Twin, from_alignments: bool) -> None:
    """<model> <features> <alignments or posteriors> <stats-out>"""
    with twin:
        posteriors = _transition_posteriors(twin, from_alignments)
        accumulation = Accumulation(twin.recogniser, origin_of(twin.model.pdfs, twin.recogniser.options, twin.basis))

        def work(key: str, feats: Floats) -> None:
            own = posteriors(key)
            recogniser, features, distortion = twin.begin(key, feats)
            twin.keep(key, accumulation.add(recogniser, features, own, distortion))

        twin.each(read_table(twin.args[1], MATRIX), work)
        accumulation.report()
        write_accumulator(twin.args[3], accumulation.accumulator, twin.line[BinaryOptions].binary)


def sum_accumulators(line: CommandLine, read: Callable[[str], Accumulator]) -> None:
    """<stats-out> <stats-in>..."""
    names = line.args[1:]
    total = read(names[0])
    for name in names[1:]:
        total.add(read(name), name)
    write_accumulator(line.args[0], total, line[BinaryOptions].binary)
    average = total.loglike / (total.frames or 1)
    logger.info("Summed %d stats, total count %g, avg like/frame %g", len(names), total.frames, average)


def require_origin(line: CommandLine, pdfs: GmmSet | Sgmm, accumulator: Accumulator, name: str) -> None:
    """Refuse statistics of another model, or of a compensation or front end other than the options ask for."""
    options = line[CompensationOptions]
    expected = Origin(fingerprint(pdfs), "", "")
    if any(map(line.given, option_fields(OriginOptions))):
        config = find_mfcc_config(line[FrontEndOptions].mfcc_config)
        mfcc = mfcc_to_compensate(config, options)
        expected = origin_of(pdfs, options, FrontEnd(mfcc).basis)
    expected.require_same(accumulator.origin, name)
