"""AN4-noisy and the systems that Kaldi trained on it."""

import shutil
import subprocess
import sys
from functools import cached_property
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.data_dir import DataDir, write_data_dir
from kaldinat.formats.text import write_keyed
from kaldinat.steps.alignment_dir import read_alignments
from kaldinat.steps.feature_pipeline import FeaturePipeline
from tools.bench.timing import ours
from tools.bench.workload import Workload


class An4:
    def __init__(self, shared: Path, work: Path, quick: bool) -> None:
        self.quick = quick
        self.reference = shared.resolve() / "kaldi-reference" / "an4"
        self.exp = self.reference / "tri_multi"
        self.mfcc_config = self.reference / "conf" / "mfcc.conf"
        self.scratch = work.resolve() / "scratch"
        self._mixer, self._corpus = shared / "an4-noisy" / "make_corpus.py", work.resolve() / "corpus"
        if not (self.exp.is_dir() and self._mixer.is_file()):
            raise KaldinatError(f"{shared} lacks an4-noisy/ or kaldi-reference/an4/: give their place with --shared")
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir(parents=True)

    def data(self, name: str) -> DataDir:
        """Mixed and given features on first use."""
        if not self._corpus.is_dir():
            subprocess.run([sys.executable, self._mixer, self._corpus], check=True, stdout=sys.stderr)
        if not (self._corpus / name / "feats.scp").is_file():
            ours("kaldinat", "make-mfcc", f"--mfcc-config={self.mfcc_config}", self._corpus / name, enough=0)
        return DataDir(self._corpus / name)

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
        features, alignments = FeaturePipeline(data, self.exp), read_alignments(self.exp, data.utterances)
        utterances = ((key, features(key), alignment) for key, alignment in alignments if alignment is not None)
        return Workload.write(self.exp, self.scratch / "training", utterances)

    @cached_property
    def test(self) -> Workload:
        """Every seventh utterance of sets A to D."""
        sets = [DataDir(self.subset(f"test_{letter}", 7)) for letter in "ABCD"]
        pipelines = {key: FeaturePipeline(data, self.exp) for data in sets for key in data.utterances}
        utterances = ((key, pipelines[key](key), None) for key in sorted(pipelines))
        return Workload.write(self.exp, self.scratch / "test", utterances)
