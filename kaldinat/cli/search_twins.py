"""The bodies of the programs that score, align and decode, for GMMs and SGMMs alike."""

import sys
from dataclasses import dataclass
from functools import partial

from kaldinat.arrays import Floats
from kaldinat.cli.twin import Twin
from kaldinat.errors import KaldinatError
from kaldinat.formats.codecs import FLOAT, INT_VECTOR, MATRIX, VECTOR
from kaldinat.formats.fst.graphs import FST, LATTICE, read_fst
from kaldinat.formats.specifiers import is_rspecifier
from kaldinat.formats.tables import read_table
from kaldinat.formats.text import read_symbols
from kaldinat.log import logger
from kaldinat.models.fst import Fst
from kaldinat.options import option
from kaldinat.search.decoder import LatticeOptions, SearchOptions
from kaldinat.search.defaults import DECODE_PROGRAM
from kaldinat.search.lattice import linear_lattice
from kaldinat.search.searches import AlignOptions, Decoding, ForcedAlignment, all_loglikes


@dataclass(frozen=True)
class BestPathOutputOptions:
    acoustic_scale: float = option(DECODE_PROGRAM.acoustic_scale, "Scale on acoustic log-likelihoods", minimum=0)
    word_symbol_table: str = option("", "With it, each utterance's words are logged")
    allow_partial: bool = option(True, "Give a result even where no final state is reached")


@dataclass(frozen=True)
class LatticeOutputOptions(BestPathOutputOptions):
    allow_partial: bool = option(False, "Give a result even where no final state is reached")


@dataclass(frozen=True)
class FrameScoreOptions:
    write_per_frame_acoustic_loglikes: str = option("", "Wspecifier for the log-likelihood of each aligned frame")


def compute_likes(twin: Twin) -> None:
    """<model> <features> <likes-out>"""
    with twin:
        likes = twin.writer(twin.args[2], MATRIX)

        def work(key: str, feats: Floats) -> None:
            recogniser, prepared, distortion = twin.begin(key, feats)
            distortion = recogniser.estimate_without_graph(prepared, distortion)
            likes.write(key, all_loglikes(recogniser.compensator.scorer(distortion), prepared.scored))
            twin.keep(key, distortion)

        twin.each(read_table(twin.args[1], MATRIX), work)


def align_compiled(twin: Twin, scores: str = "") -> None:
    """<model> <graphs> <features> <alignments-out>"""
    options = twin.line[AlignOptions]
    with twin:
        features = twin.lookup(twin.args[2], MATRIX, "features")
        alignments = twin.writer(twin.args[3], INT_VECTOR)
        score_table = twin.writer(scores, FLOAT)
        frame_table = twin.writer(twin.line[FrameScoreOptions].write_per_frame_acoustic_loglikes, VECTOR)

        def work(key: str, graph: Fst) -> None:
            recogniser, prepared, distortion = twin.begin(key, features(key))
            result = recogniser.recognise(
                ForcedAlignment.of(graph, recogniser.transitions, options), prepared, distortion
            )
            alignments.write(key, result.path.alignment)
            score = result.path.score(options.acoustic_scale)
            score_table.write(key, score)
            twin.add_loglike(score, len(prepared))
            frame_table.write(key, result.path.loglikes)
            twin.keep(key, result.distortion)

        twin.each(read_table(twin.args[1], FST), work)
    twin.report_loglike(divisor=options.acoustic_scale)


def generate_lattices(twin: Twin) -> None:
    """<model> <graph or graphs> <features> <lattices-out> <words-out> <alignments-out>"""
    decode(twin, twin.line[LatticeOptions], twin.line[LatticeOutputOptions], *twin.args[3:])


def decode(
    twin: Twin, search: SearchOptions, output: BestPathOutputOptions, lattices: str, words: str, alignments: str
) -> None:
    """<model> <graph or graphs> <features>; with LatticeOptions the lattices are whole, and otherwise one path."""
    symbols = read_symbols(output.word_symbol_table) if output.word_symbol_table else {}
    names = {number: word for word, number in symbols.items()}
    with twin:
        word_table = twin.writer(words, INT_VECTOR)
        alignment_table = twin.writer(alignments, INT_VECTOR)
        lattice_table = twin.writer(lattices, LATTICE)

        def work(key: str, feats: Floats, decoding: Decoding) -> None:
            recogniser, prepared, distortion = twin.begin(key, feats)
            result = recogniser.recognise(decoding, prepared, distortion)
            path = result.path
            path.check_ending(key, output.allow_partial)
            word_table.write(key, path.words)
            alignment_table.write(key, path.alignment)
            if lattices:
                lattice_table.write(key, result.lattice or linear_lattice(path))
            twin.keep(key, result.distortion)
            if names:
                if missing := set(path.words.tolist()) - set(names):
                    raise KaldinatError(f"{output.word_symbol_table} lacks word {min(missing)}: give the graph's table")
                print(key, *(names[word] for word in path.words.tolist()), file=sys.stderr)
            score = path.score(output.acoustic_scale)
            twin.add_loglike(score, len(feats))
            logger.info(
                "Log-like per frame for utterance %s is %g over %d frames.", key, score / len(feats), len(feats)
            )

        through = partial(
            Decoding.of, transitions=twin.model.transitions, acoustic_scale=output.acoustic_scale, options=search
        )
        if is_rspecifier(twin.args[1]):
            features = twin.lookup(twin.args[2], MATRIX, "features")
            twin.each(read_table(twin.args[1], FST), lambda key, graph: work(key, features(key), through(graph)))
        else:
            decoding = through(read_fst(twin.args[1]))
            twin.each(read_table(twin.args[2], MATRIX), lambda key, feats: work(key, feats, decoding))
    twin.report_loglike()
