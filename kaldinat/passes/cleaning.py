"""Cleans a data directory's features by VTS, with a model of clean or pseudo-clean speech."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.steadying import SteadiedStatics
from kaldinat.directories.data import DataDir, speaker_groups, write_data_dir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import copy_files, join_files
from kaldinat.directories.output import OutputDir
from kaldinat.directories.system import System
from kaldinat.enhancement.vts import VtsEnhancementOptions, VtsEnhancer
from kaldinat.errors import UtteranceError
from kaldinat.features.cmvn import cmvn_stats
from kaldinat.formats.codecs import COMPRESSED_MATRIX, DOUBLE_MATRIX, MATRIX
from kaldinat.formats.front_end import speaker_independent_model
from kaldinat.formats.specifiers import Specifier
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs, run_pass
from kaldinat.passes.setup import TrainingSetup


class Cleaned(NamedTuple):
    statics: Floats  # with any pitch as it was, and like the rest less `mean`
    noisy: Floats  # the cepstra and their deltas
    distortion: Distortion
    mean: Floats  # what the system's normalisation subtracted


class Cleaner:
    def __init__(
        self, exp: Path, config: Path | None, data: DataDir, options: VtsEnhancementOptions, steady: bool = True
    ) -> None:
        self.system = system = System(
            speaker_independent_model(exp), config, CompensationOptions(dereverberate=steady, track_noise=steady), exp
        )
        assert system.basis is not None
        self._pipeline = FeaturePipeline(data, system.front_end)
        self._enhancer = VtsEnhancer(
            system.recogniser.compensator.unprojected().model.diagonal(), system.basis, options
        )

    def run(self, job: Job, keys: Sequence[str], keep: Callable[[str, Cleaned], None]) -> None:
        """Of utterances that share a microphone."""
        statics, streams = SteadiedStatics(self.system.steadier, self._pipeline.statics), self.system.front_end.streams
        distortions = self._enhancer.estimate_speaker(keys, lambda key: streams(statics(key)))
        for key in keys:
            with job.utterance(key):
                noisy = streams(own := statics(key).copy())
                distortion = distortions.get(key) or self._enhancer.estimate(noisy)  # which names the fault
                cepstra = self._enhancer.clean_if_needed(noisy, distortion)
                own[:, : cepstra.shape[1]] = cepstra @ self.system.front_end.from_cepstra.T
                keep(key, Cleaned(own, noisy, distortion, self._pipeline.speaker_mean(key) + np.zeros(own.shape[1])))


def cleaned_data(setup: TrainingSetup, out: OutputDir, jobs: JobOptions) -> Path:
    """A data directory that lasts as long as the step: the pseudo-clean speech, by the model of setup.ali_dir."""
    data, folder = DataDir(setup.data), out.staging.resolve() / ".cleaned"
    count = jobs.count(len(data.spk2utt))
    folder.mkdir()
    run_pass(_cleaning_job, {"setup": setup, "folder": folder}, out.log("clean"), count, jobs.cmd, len(data.utterances))
    copy_files(setup.data, folder, ("text", "utt2spk", "spk2utt"))
    for name in "feats", "cmvn":
        join_files((folder / f"{name}.{number}.scp" for number in range(1, count + 1)), folder / f"{name}.scp")
    return folder


def _cleaning_job(job: Job, setup: TrainingSetup, folder: Path) -> None:
    data, totals = DataDir(setup.data), dict[str, Floats]()
    cleaner = Cleaner(
        setup.ali_dir, setup.mfcc_config, data, VtsEnhancementOptions(setup.compensation.alpha), steady=False
    )
    feats = Specifier(folder / f"feats.{job.number}.ark", folder / f"feats.{job.number}.scp")
    cmvn = Specifier(folder / f"cmvn.{job.number}.ark", folder / f"cmvn.{job.number}.scp")
    with TableWriter(feats, COMPRESSED_MATRIX) as writer, TableWriter(cmvn, DOUBLE_MATRIX) as stats:

        def keep(key: str, cleaned: Cleaned) -> None:
            writer.write(key, statics := cleaned.statics + cleaned.mean.astype(np.float32))
            totals[data.utt2spk[key]] = totals.get(data.utt2spk[key], 0) + cmvn_stats(statics)

        for keys in speaker_groups(data, data.split(job.number, job.count, by_speaker=True)).values():
            cleaner.run(job, keys, keep)
        for speaker, total in totals.items():
            stats.write(speaker, total)


def steadied(setup: TrainingSetup, out: OutputDir, jobs: JobOptions) -> TrainingSetup:
    """With data that lasts as long as the step, steadied once by the model of setup.ali_dir, as decoding will."""
    options = setup.compensation
    if options.compensation == "none" or not (options.dereverberate or options.track_noise):
        return setup
    data, folder = DataDir(setup.data), out.staging.resolve() / ".steadied"
    count = jobs.count(len(data.utterances))
    folder.mkdir()
    run_jobs(_steadying_job, {"setup": setup, "folder": folder}, out.log("steady"), count=count, cmd=jobs.cmd)
    copy_files(setup.data, folder, ("text", "cmvn.scp"))
    changed = {key: place for n in range(1, count + 1) for key, place in read_keyed(folder / f"feats.{n}.scp").items()}
    write_data_dir(folder, data.utt2spk)
    write_keyed(folder / "feats.scp", data.feats_scp | changed)
    return replace(setup, data=folder, compensation=replace(options, dereverberate=False, track_noise=False))


def _steadying_job(job: Job, setup: TrainingSetup, folder: Path) -> None:
    system = System(speaker_independent_model(setup.ali_dir), setup.mfcc_config, setup.compensation, setup.ali_dir)
    data, name = DataDir(setup.data), folder / f"feats.{job.number}"
    pipeline = FeaturePipeline(data, system.front_end)
    with TableWriter(Specifier(Path(f"{name}.ark"), Path(f"{name}.scp")), MATRIX) as writer:
        for key in data.split(job.number, job.count):
            with suppress(UtteranceError):  # training meets the same fault, and names it
                statics = pipeline.statics(key)
                if (changed := system.steadier.statics(statics)[0]) is not statics:
                    writer.write(key, changed + pipeline.speaker_mean(key))
