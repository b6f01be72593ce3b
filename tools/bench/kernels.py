"""The kernels alone, in this process."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import ModelDir
from kaldinat.formats.fst.graphs import read_fst
from kaldinat.search.decoder import Decoder, LatticeOptions, SearchOptions
from tools.bench import numpy_statement, wheels
from tools.bench.an4 import An4
from tools.bench.rows import Row, Section
from tools.bench.timing import apart, cpu_seconds, per_frame
from tools.bench.workload import Workload


def _matrix_product_rate() -> Row:
    left, right = np.random.default_rng(0).random((2, 1024, 1024), np.float32)
    return Row("NumPy's float32 product", 2 * 1024**3 / cpu_seconds(lambda: left @ right) / 1e9, "GFLOP/s")


def _per_gaussian(work: str, system: ModelDir, action: Callable[[], object]) -> Row:
    return Row(work, cpu_seconds(action, 1) / system.model.pdfs.num_gaussians * 1e6, "µs")


def _compensation_rows(vts: ModelDir, jud: ModelDir, distortion: Distortion) -> list[Row]:
    """NumPy's statement stops at means and variances, as the kernel does. A scorer also lays them out anew."""
    own, by_class = vts.recogniser.compensator, jud.recogniser.compensator
    assert isinstance(own, VtsCompensator)
    batched = _per_gaussian("NumPy", vts, partial(numpy_statement.compensate, vts, distortion))
    alone = _per_gaussian("Compensate a Gaussian by VTS", vts, partial(own._densities, own._panels, distortion))
    return [
        alone.against(batched, at_most=1 / 40),
        _per_gaussian("The same, and lay it out for scoring", vts, partial(own.scorer, distortion)).against(batched),
        _per_gaussian("Both by JUD", jud, partial(by_class.scorer, distortion)).against(batched),
    ]


def gmm_rows(an4: An4, load: Workload) -> list[Row]:
    vts, jud = (ModelDir(load.model, an4.mfcc_config, CompensationOptions(method)) for method in ("vts", "jud"))
    gmms, utterances = vts.model.pdfs, list(load.features().values())
    feats, distortion = np.concatenate(utterances)[:480], numpy_statement.start(vts, utterances[0])
    scorer = vts.recogniser.compensator.scorer(distortion)
    seconds = cpu_seconds(lambda: scorer.loglikes(feats))
    rate = 2 * len(feats) * gmms.num_gaussians * (2 * gmms.dim + 1) / seconds / 1e9
    theirs = per_frame("kaldi-hmm-gmm", apart(wheels.scoring_seconds, gmms, feats), len(feats))
    return [
        *_compensation_rows(vts, jud, distortion),
        per_frame("Score every pdf", seconds, len(feats)).against(theirs),
        Row("The matrix product within that scoring", rate, "GFLOP/s", _matrix_product_rate()),
    ]


def _search_rows(an4: An4) -> list[Row]:
    system, graph = ModelDir(an4.test.model, an4.mfcc_config, CompensationOptions()), read_fst(an4.test.graph)
    recogniser = system.recogniser
    scores: list[Floats] = [
        recogniser.compensator.scorer(numpy_statement.start(system, feats)).loglikes(feats)
        for feats in list(an4.test.features().values())[::3]
    ]
    decoder, frames = Decoder(graph, recogniser.transitions.pdf_of_id), sum(map(len, scores))
    best, deep = SearchOptions(beam=13), LatticeOptions(beam=13, lattice_beam=6, max_active=7000)
    pdf_of_id, scaled = recogniser.transitions.pdf_of_id, [0.1 * own for own in scores]
    seconds, words = apart(wheels.search, an4.test, graph, pdf_of_id, scaled, best.beam)
    paths = [decoder.best_path([own], 0.1, best) for own in scores]
    equal = sum(path is not None and path.words.tolist() == own for path, own in zip(paths, words, strict=True))
    to_path = cpu_seconds(lambda: [decoder.best_path([own], 0.1, best) for own in scores], 1)
    to_lattice = cpu_seconds(lambda: [decoder.lattice([own], 0.1, deep) for own in scores], 1)
    path_row = per_frame("Search for the best path", to_path, frames)
    return [
        replace(
            path_row.against(per_frame("kaldi-decoder", seconds, frames)),
            work=f"{path_row.work} (same words in {equal} of {len(paths)} utterances)",
        ),
        per_frame("Search for a lattice, and determinize it", to_lattice, frames),
    ]


def measure(an4: An4) -> Section:
    note = "`tri_multi` and its graph. The search is given the scores of a first pass."
    return Section("Kernels", note, gmm_rows(an4, an4.test) + _search_rows(an4))
