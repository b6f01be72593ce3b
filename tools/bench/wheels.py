"""Kaldi's own code from PyPI, as baselines. Call these through `apart`: the two wheels deadlock in one process."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.formats.fst.graphs import write_fst
from kaldinat.models.fst import Fst
from kaldinat.models.gmm import GmmSet
from tools.bench.timing import cpu_seconds
from tools.bench.workload import Workload


def _their_model(gmms: GmmSet) -> Any:
    import kaldi_hmm_gmm

    model = kaldi_hmm_gmm.AmDiagGmm()
    for first, last in pairwise(gmms.offsets.tolist()):
        gmm = kaldi_hmm_gmm.DiagGmm(last - first, gmms.dim)
        gmm.set_weights(gmms.weights[first:last])
        gmm.set_invvars_and_means(1 / gmms.variances[first:last], gmms.means[first:last])
        gmm.compute_gconsts()
        model.add_pdf(gmm)
    return model


def scoring_seconds(gmms: GmmSet, feats: Floats) -> float:
    """Every Gaussian on every frame, by one matrix product a pdf, without the sums over mixtures."""
    model = _their_model(gmms)
    pdfs = [model.get_pdf(pdf) for pdf in range(gmms.num_pdfs)]
    return cpu_seconds(lambda: [pdf.log_likelihoods_matrix(feats) for pdf in pdfs])


def training_seconds(gmms: GmmSet, feats: Floats, pdfs: Ints) -> float:
    """Plain statistics. The wheel takes one frame a call."""
    import kaldi_hmm_gmm

    model, stats = _their_model(gmms), kaldi_hmm_gmm.AccumAmDiagGmm()
    stats.init(model, int(kaldi_hmm_gmm.GmmUpdateFlags.kGmmAll))
    frames = list(zip(feats, pdfs.tolist(), strict=True))
    return cpu_seconds(lambda: [stats.accumulate_for_gmm(model, frame, pdf, 1.0) for frame, pdf in frames])


def search(load: Workload, graph: Fst, pdf_of_id: Ints, scores: list[Floats], beam: float) -> tuple[float, list[Any]]:
    """Seconds and words of kaldi-decoder at its quickest: on a graph relabelled by pdfs, which loses the alignment."""
    import kaldi_decoder
    import kaldifst

    path = load.folder / "by_pdf.fst"
    write_fst(path, replace(graph, ilabels=np.where(graph.ilabels > 0, pdf_of_id[graph.ilabels] + 1, 0)))
    theirs = kaldifst.StdConstFst(kaldifst.StdVectorFst.read(str(path)))
    decoder = kaldi_decoder.FasterDecoder(theirs, kaldi_decoder.FasterDecoderOptions(beam=beam))
    words: list[Any] = []

    def decode_all() -> None:
        words.clear()
        for scaled in scores:
            decoder.decode(kaldi_decoder.DecodableCtc(scaled))
            words.append(kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2])

    return cpu_seconds(decode_all), words
