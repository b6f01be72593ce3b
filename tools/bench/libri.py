"""What a user waits for, on read speech: passes, whole stages, decoding and graphs, each beside Kaldi's own."""

import os
import shutil
from pathlib import Path

from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import DataDir, write_data_dir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.formats.front_end import read_front_end
from kaldinat.formats.text import write_keyed
from kaldinat.log import logger
from kaldinat.steps.prepare.add_to_recipe import add_to_recipe
from tools.bench.rows import Row, Section
from tools.bench.timing import Cost, kaldi, ours, script
from tools.bench.training import plain_pass
from tools.bench.workload import NOWHERE, Workload

_STAGES = {"train_deltas": "train_nat", "train_lda_mllt": "train_lda_mllt_nat", "train_sat": "train_sat_nat"}
_ALL_SAFEGUARDS = "--dereverberate=true", "--track-noise=true"
_ACOUSTIC_SCALE = 0.067


class _Libri:
    """`recipe` has data/{train_multi,test_D,lang} and exp/tri_multi. `scratch` becomes a folder for Kaldi's steps."""

    def __init__(self, recipe: Path, scratch: Path, quick: bool) -> None:
        self.scratch, self.lang, self.exp = scratch, recipe / "data/lang", recipe / "exp/tri_multi"
        self.config, self.sizes = recipe / "data/train_multi/conf/mfcc.conf", (200, 1000) if quick else (2000, 15000)
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        add_to_recipe(scratch)
        (scratch / "path.sh").write_text("export LC_ALL=C PATH=$PWD/utils:$PATH\n")
        egs = Path(os.environ.get("KALDI_ROOT", ""), "egs/wsj/s5")
        self.has_steps = (egs / "steps").is_dir() and bool(shutil.which("gmm-est"))
        for name in ("steps", "utils") if self.has_steps else ():
            (scratch / name).symlink_to(egs.resolve() / name)
        if not self.has_steps:
            logger.warning("Kaldi's steps are not timed: set KALDI_ROOT to a checkout, and put its programs on PATH")
        self.train = self._speakers(DataDir(recipe / "data/train_multi"), 2 if quick else None)
        self.test = self._speakers(DataDir(recipe / "data/test_D"), 1 if quick else 2)

    def _speakers(self, whole: DataDir, count: int | None) -> DataDir:
        speakers, path = list(whole.spk2utt)[:count], self.scratch / whole.path.name
        keys = [key for speaker in speakers for key in whole.spk2utt[speaker]]
        write_data_dir(path, {key: whole.utt2spk[key] for key in keys}, whole.text)
        write_keyed(path / "feats.scp", {key: whole.feats_scp[key] for key in keys})
        write_keyed(path / "cmvn.scp", {speaker: whole.cmvn_scp[speaker] for speaker in speakers})
        (path / "conf").mkdir()
        shutil.copyfile(self.config, path / "conf/mfcc.conf")
        return DataDir(path)

    def pair(self, work: str, own: list[object], original: list[object], at_most: float) -> tuple[Row, Row]:
        """The CPU time and the peak memory of two scripts."""
        ours_cost = script(self.scratch, *own)
        theirs = script(self.scratch, *original) if self.has_steps else None

        def rows(name: str, cost: Cost) -> tuple[Row, Row]:
            return Row(name, cost.cpu, "s"), Row(name, cost.memory, "MiB")

        time, memory = rows(work, ours_cost)
        others = rows(f"`{original[0]}`", theirs) if theirs else (None, None)
        return time.against(others[0], at_most, work.replace("`", "")), memory.against(others[1], at_most)

    def passes(self) -> list[Row]:
        features = FeaturePipeline(self.train, read_front_end(self.exp))
        aligned = read_alignments(self.exp, self.train.utterances)
        load = Workload.write(
            self.exp, self.scratch / "load", ((k, features(k), a) for k, a in aligned if a is not None)
        )
        tables, plain = (load.model, load.table("feats"), load.table("ali"), load.folder / "acc"), plain_pass(load)

        def row(work: str, at_most: float | None, *flags: str) -> Row:
            cost = ours("gmm-nat-acc-stats-ali", f"--mfcc-config={self.config}", *flags, *tables)
            return cost.per_frame(work, load.frames).against(plain, at_most)

        later = f"--noise-in={load.table('noise')}", "--noise-iters=1"
        return [
            row("`gmm-nat-acc-stats-ali` with no stored distortions", 3, f"--noise-out={load.out('noise')}"),
            row("The same with dereverberation and noise tracking", None, *_ALL_SAFEGUARDS),
            row("A later pass, with one distortion update", 1.5, *later),
        ]

    def graph(self) -> list[Row]:
        shutil.copytree(self.lang, lang := self.scratch / "lang", ignore=shutil.ignore_patterns("tmp"))
        own, original = (
            ["kaldinat", "make-graph", lang, self.exp, "graph"],
            ["utils/mkgraph.sh", lang, self.exp, "theirs"],
        )
        time, memory = self.pair("`make-graph`", [*own], [*original], 1)
        return [time, Row("Its peak memory", memory.value, memory.unit, memory.beside, memory.at_most)]

    def lattices(self) -> list[Row]:
        features = FeaturePipeline(self.test, read_front_end(self.exp))
        load = Workload.write(self.exp, self.scratch / "test", ((k, features(k), None) for k in self.test.utterances))
        search = "--beam=13", "--max-active=7000", "--lattice-beam=6", f"--acoustic-scale={_ACOUSTIC_SCALE}"
        arguments = (
            *search,
            "--allow-partial=true",
            load.model,
            self.scratch / "graph/HCLG.fst",
            load.table("feats"),
            NOWHERE,
        )
        theirs = kaldi("gmm-latgen-faster", *arguments)
        plain = theirs.per_frame("`gmm-latgen-faster`", load.frames) if theirs else None
        return [
            ours("gmm-nat-latgen-faster", f"--mfcc-config={self.config}", f"--compensation={method}", *arguments)
            .per_frame(work, load.frames)
            .against(plain, 0.1, name)
            for method, work, name in (("vts", "Lattices, all passes", "Lattices"), ("jud", "The same with JUD", ""))
        ]

    def stages(self) -> list[Row]:
        """Both sides start from the same alignments, and then follow their own stages."""
        shared, rows = (*self.sizes, self.train.path, self.lang), []
        own_source = source = self.scratch / "ali"
        script(self.scratch, "kaldinat", "align", "--nj=1", "--compensation=none", *shared[2:], self.exp, source)
        for original, twin in _STAGES.items():
            own = [f"nat/{twin}.sh", *shared, own_source, own_source := self.scratch / twin]
            theirs = [f"steps/{original}.sh", *shared, source, source := self.scratch / original]
            rows.append(self.pair(f"`{twin}.sh`", own, theirs, 1)[0])
        return rows

    def decoding(self) -> list[Row]:
        """Of Kaldi's systems, where it has trained them."""
        rows, options = [], ("--nj", 1, "--acwt", _ACOUSTIC_SCALE, "--skip-scoring", "true")
        for step, stage in ("decode", "train_lda_mllt"), ("decode_fmllr", "train_sat"):
            exp = self.scratch / (stage if self.has_steps else _STAGES[stage])
            script(self.scratch, "kaldinat", "make-graph", self.lang, exp, exp / "graph")
            own, theirs = (
                [name, *options, exp / "graph", self.test.path, exp / folder]
                for name, folder in ((f"nat/{step}_nat.sh", "decode_nat"), (f"steps/{step}.sh", "decode"))
            )
            rows.append(self.pair(f"`{step}_nat.sh` after `{stage}.sh`", own, theirs, 0.5)[0])
        return rows


def measure(recipe: Path, scratch: Path, quick: bool) -> Section:
    libri = _Libri(recipe, scratch, quick)
    rows = [*libri.stages(), *libri.passes(), *libri.graph(), *libri.lattices(), *libri.decoding()]
    note = (
        f"Mini LibriSpeech in noise. Training takes {len(libri.train.utterances):,} utterances, "
        f"{libri.sizes[0]:,} leaves, {libri.sizes[1]:,} Gaussians, and each script's default schedule. "
        f"Decoding takes {len(libri.test.utterances)} utterances of set D."
    )
    return Section("Whole stages and a real graph", note, rows)
