"""The step `make-graph`."""

from pathlib import Path

from kaldinat.formats.fst import read_fst, write_fst
from kaldinat.formats.model import read_model
from kaldinat.formats.streams import copy_file, write_text
from kaldinat.formats.tree import read_tree
from kaldinat.log import logger
from kaldinat.search.decoding_graph import GraphOptions, make_decoding_graph
from kaldinat.steps.jobs import Job, run_jobs
from kaldinat.steps.lang_dir import Lang

# What Kaldi's scoring and diagnostics look for beside a graph.
_COPIED = ("words.txt", "phones.txt", "phones/silence.csl")
_COPIED_SETS = ("word_boundary", "align_lexicon", "optional_silence", "disambig")


def make_graph(lang_dir: Path, exp: Path, graph_dir: Path, options: GraphOptions) -> None:
    Lang(lang_dir).check_phones(exp)
    # As a job, OpenFst can be interrupted, and if it aborts the step still ends with one message.
    arguments = {"lang_dir": lang_dir, "exp": exp, "graph_dir": graph_dir, "options": options}
    run_jobs(_graph_job, arguments, graph_dir / "log" / "make_graph", count=1)
    logger.info("Wrote %s.", graph_dir / "HCLG.fst")


def _graph_job(job: Job, lang_dir: Path, exp: Path, graph_dir: Path, options: GraphOptions) -> None:
    lang, transitions = Lang(lang_dir), read_model(exp / "final.mdl").transitions
    lexicon, grammar = read_fst(lang.file("L_disambig.fst")), read_fst(lang.file("G.fst"))
    graph = make_decoding_graph(lexicon, grammar, lang.disambig, read_tree(exp / "tree"), transitions, options)
    logger.info("HCLG has %d states and %d arcs.", graph.num_states, graph.num_arcs)

    (graph_dir / "HCLG.fst").unlink(missing_ok=True)  # an old graph must never stand beside new symbols
    (graph_dir / "phones").mkdir(exist_ok=True)
    for name in [*_COPIED, *(f"phones/{stem}.{kind}" for stem in _COPIED_SETS for kind in ("txt", "int", "csl"))]:
        if (lang_dir / name).is_file():
            copy_file(lang_dir / name, graph_dir / name)
        else:
            (graph_dir / name).unlink(missing_ok=True)
    write_text(graph_dir / "num_pdfs", f"{transitions.num_pdfs}\n")
    write_fst(graph_dir / "HCLG.fst", graph)
