"""AN4 in noise and its systems, as workloads."""

import shutil
from functools import cached_property
from pathlib import Path

from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import DataDir, write_data_dir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.formats.front_end import read_front_end
from kaldinat.formats.text import write_keyed
from tools.bench.inputs import Inputs
from tools.bench.timing import ours
from tools.bench.workload import Workload


class An4:
    def __init__(self, inputs: Inputs, scratch: Path, quick: bool) -> None:
        self.inputs, self.scratch, self.quick = inputs, scratch, quick
        self.exp, self.mfcc_config = inputs.systems / "tri_multi", inputs.mfcc_config
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir(parents=True)

    def data(self, name: str) -> DataDir:
        """Given features on first use."""
        path = self.inputs.corpus / name
        if not (path / "feats.scp").is_file():
            ours("kaldinat", "make-mfcc", f"--mfcc-config={self.mfcc_config}", path, enough=0)
        return DataDir(path)

    @cached_property
    def sgmm(self) -> Path:
        """With its graph. If the inputs have none, it is trained as in the AN4 recipe."""
        if (self.inputs.sgmm / "graph").is_dir():
            return self.inputs.sgmm
        exp = self.scratch / "sgmm_multi"
        if (self.inputs.sgmm / "final.mdl").is_file():
            exp.mkdir()
            shutil.copyfile(self.inputs.sgmm / "final.mdl", exp / "final.mdl")
        else:
            size = ("--num-iters=5", "--phn-dim=10", 8, 150) if self.quick else ("--phn-dim=24", 96, 900)
            ours(
                "kaldinat",
                "train-sgmm2",
                *size,
                self.data("train_multi").path,
                self.inputs.lang,
                self.exp,
                exp,
                enough=0,
            )
        (exp / "graph").symlink_to(self.exp / "graph")
        return exp

    def subset(self, name: str, step: int) -> Path:
        """A data directory of every `step`th utterance, and of fewer in a quick run."""
        whole, path = self.data(name), self.scratch / f"{name}_{step}"
        keys = whole.utterances[:: step * (10 if self.quick else 1)]
        write_data_dir(path, {key: whole.utt2spk[key] for key in keys})
        write_keyed(path / "feats.scp", {key: whole.feats_scp[key] for key in keys})
        (path / "conf").mkdir(exist_ok=True)
        shutil.copyfile(self.mfcc_config, path / "conf" / "mfcc.conf")
        return path

    @cached_property
    def training(self) -> Workload:
        data = self.data("train_multi")
        features, alignments = (
            FeaturePipeline(data, read_front_end(self.exp)),
            read_alignments(self.exp, data.utterances),
        )
        utterances = ((key, features(key), alignment) for key, alignment in alignments if alignment is not None)
        return Workload.write(self.exp, self.scratch / "training", utterances)

    @cached_property
    def test(self) -> Workload:
        """Every seventh utterance of sets A to D."""
        sets = [DataDir(self.subset(f"test_{letter}", 7)) for letter in "ABCD"]
        pipelines = {key: FeaturePipeline(data, read_front_end(self.exp)) for data in sets for key in data.utterances}
        utterances = ((key, pipelines[key](key), None) for key in sorted(pipelines))
        return Workload.write(self.exp, self.scratch / "test", utterances)
