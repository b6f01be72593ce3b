"""Select each frame's best components of an SGMM's compensated UBM.

Usage: sgmm2-nat-gselect [options] <model> <feats-rspecifier> <gselect-wspecifier>
"""

from dataclasses import dataclass

from kaldinat.arrays import Floats
from kaldinat.cli.sgmm_twin import SgmmTwin
from kaldinat.compensation.sgmm.scoring import SelectionOptions
from kaldinat.formats.codecs import FLOAT, INT_VECTOR_VECTOR, MATRIX
from kaldinat.formats.tables import read_table
from kaldinat.options import option


@dataclass(frozen=True)
class _Options:
    write_likes: str = option("", "Wspecifier for each utterance's log-likelihood under the selected components")


class _Twin(SgmmTwin):
    OPTIONS = (SelectionOptions, _Options)


def main(argv: list[str]) -> None:
    with _Twin(__doc__, argv, 3) as twin:
        selections = twin.writer(twin.args[2], INT_VECTOR_VECTOR)
        likes = twin.writer(twin.line[_Options].write_likes, FLOAT)

        def work(key: str, feats: Floats) -> None:
            _, features, distortion = twin.begin(key, feats)
            selection, loglike = twin.compensator.select(distortion, features.scored)
            selections.write(key, list(selection))
            likes.write(key, loglike)
            twin.keep(key, distortion)
            twin.add_loglike(loglike, len(feats))

        twin.each(read_table(twin.args[1], MATRIX), work)
    twin.report_loglike("Average UBM log-likelihood")
