"""The step `make-graph`."""

from pathlib import Path

from kaldinat.directories.agreement import check_grammar, check_system
from kaldinat.directories.files import copy_files, require_files
from kaldinat.directories.lang import Lang
from kaldinat.directories.output import output_dir
from kaldinat.formats.fst.graphs import read_fst, write_fst
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.streams import write_text
from kaldinat.jobs.job import Job
from kaldinat.jobs.run import run_jobs
from kaldinat.log import logger
from kaldinat.search.graphs.decoding import GraphOptions, make_decoding_graph

# What Kaldi's scoring and diagnostics look for beside a graph.
_SETS = ("word_boundary", "align_lexicon", "optional_silence", "disambig")
_COPIED = [
    "words.txt",
    "phones.txt",
    "phones/silence.csl",
    *(f"phones/{stem}.{kind}" for stem in _SETS for kind in ("txt", "int", "csl")),
]


def make_graph(lang_dir: Path, exp: Path, graph_dir: Path, options: GraphOptions) -> None:
    """Writes HCLG.fst, and the files that Kaldi's mkgraph.sh puts beside it."""
    require_files(exp, ("final.mdl", "tree"), "give the directory of a trained model")
    check_system(exp, read_model(exp / "final.mdl").transitions, Lang(lang_dir))
    arguments = {"lang_dir": lang_dir, "exp": exp, "options": options}
    with output_dir(graph_dir, "make-graph", arguments, "HCLG.fst", [*_COPIED, "disambig_tid.int"]) as out:
        # As a job, OpenFst can be interrupted, and if it aborts the step still ends with one message.
        run_jobs(_graph_job, arguments | {"graph_dir": out.staging}, out.log("make_graph"), count=1)
    logger.info("Wrote %s.", graph_dir / "HCLG.fst")


def _graph_job(job: Job, lang_dir: Path, exp: Path, graph_dir: Path, options: GraphOptions) -> None:
    lang = Lang(lang_dir)
    transitions = read_model(exp / "final.mdl").transitions
    lexicon, grammar = (read_fst(lang.file(name)) for name in ("L_disambig.fst", "G.fst"))
    check_grammar(grammar, lang)
    graph = make_decoding_graph(lexicon, grammar, lang.disambig, read_tree(exp / "tree"), transitions, options)
    logger.info("HCLG has %d states and %d arcs.", graph.num_states, graph.num_arcs)
    copy_files(lang_dir, graph_dir, _COPIED)
    write_text(graph_dir / "num_pdfs", f"{transitions.num_pdfs}\n")
    write_fst(graph_dir / "HCLG.fst", graph)
