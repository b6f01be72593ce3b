"""What the steps that build a phonetic tree share: their options, their checks, and the first model."""

from dataclasses import dataclass
from pathlib import Path

from kaldinat.directories.alignments import alignment_files
from kaldinat.directories.files import require_files
from kaldinat.directories.lang import Lang, check_same_phones
from kaldinat.errors import KaldinatError
from kaldinat.features.options import CmvnOptions, DeltaOptions
from kaldinat.formats.models.tree import read_tree, write_tree
from kaldinat.log import logger
from kaldinat.models.acoustic import AcousticModel
from kaldinat.options import nested_options, option
from kaldinat.passes.first_alignments import FirstPasses, SourceAlignments
from kaldinat.search.alignments import check_same_topology
from kaldinat.training.gmm.schedule import TrainNatOptions
from kaldinat.training.trees.building import Root, automatic_questions, build_tree, initial_model


@dataclass(frozen=True)
class NewSystemOptions(TrainNatOptions):
    cmvn_opts: str = option("", "Such as --norm-means=false or --norm-vars=true; by default means are normalised")
    delta_opts: str = option("", "Options of the deltas, such as --delta-order=1")

    def __post_init__(self) -> None:
        nested_options(CmvnOptions, self.cmvn_opts, "--cmvn-opts")
        nested_options(DeltaOptions, self.delta_opts, "--delta-opts")


@dataclass(frozen=True)
class DeltasOptions(NewSystemOptions):
    num_iters: int = option(35, "Iterations of EM", minimum=1)
    realign_iters: str = option("10 20 30", "Iterations that realign")
    totgauss: int = 0  # no flag: it is an argument
    context_width: int = option(3, "Phones in a context: 3 for triphones", minimum=1)
    central_position: int = option(1, "Which of them is modelled, counted from 0", minimum=0)
    cluster_thresh: float = option(
        -1.0, "Merge leaves where that loses less likelihood; below 0, less than any split gained"
    )
    train_tree: bool = option(True, "If false, keep the tree of <ali-dir>")
    phone_map: str = option("", "File with each phone id of <ali-dir> and its id in <lang>, where they differ")


class NewTree:
    """Refuses what cannot give a tree, before any work."""

    def __init__(self, num_leaves: int, lang: Lang, ali_dir: Path, options: DeltasOptions) -> None:
        if not 0 < num_leaves <= options.totgauss:
            raise KaldinatError(f"{num_leaves} leaves cannot share {options.totgauss} Gaussians: give the leaves first")
        if options.central_position >= options.context_width:
            raise KaldinatError("--central-position is outside the context: give less than --context-width")
        needed = ["final.mdl"] if options.train_tree else ["final.mdl", "tree"]
        require_files(ali_dir, needed, "give a directory with a model and its alignments")
        alignment_files(ali_dir)
        self.source = SourceAlignments(ali_dir, options.phone_map)
        self._lang = lang
        if not options.phone_map:
            check_same_phones(ali_dir / "phones.txt", lang.path / "phones.txt")
        check_same_topology(self.source.transitions(), lang.topology)
        self._sets = lang.phone_sets("sets")
        self._extra_questions = lang.extra_questions
        self._roots = _roots(lang)
        self._num_leaves = num_leaves
        self._options = options

    def first_model(self, passes: FirstPasses, staging: Path) -> AcousticModel:
        """Stages the tree, and converts the alignments to it."""
        options = self._options
        topology = self._lang.topology
        if options.train_tree:
            stats = passes.tree_stats(self.source, options.context_width, options.central_position)
            questions = [*automatic_questions(stats, self._sets, topology), *map(frozenset, self._extra_questions)]
            tree = build_tree(stats, questions, self._roots, topology, self._num_leaves, options.cluster_thresh)
        else:
            tree = read_tree(self.source.folder / "tree")
            stats = passes.tree_stats(self.source, tree.context_width, tree.central_position)
        logger.info("The tree has %d leaves.", tree.num_pdfs)
        write_tree(staging / "tree", tree)
        passes.convert(self.source)
        return initial_model(tree, topology, stats)


def _roots(lang: Lang) -> list[Root]:
    roots = []
    for (shared, split), phones in lang.phone_rows("phones/roots.int", flags=2):
        if shared not in ("shared", "not-shared") or split not in ("split", "not-split"):
            raise KaldinatError(f"{lang.path}/phones/roots.int: start each line with [not-]shared and [not-]split")
        roots.append(Root(phones, shared == "shared", split == "split"))
    return roots
