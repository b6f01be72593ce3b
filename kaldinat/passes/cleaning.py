"""Cleans a data directory's features by VTS, with a model of clean or pseudo-clean speech."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldinat.aliases import old_names
from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.directories.data import DataDir, speaker_groups, write_data_dir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import copy_files, join_files
from kaldinat.directories.model import ModelDir
from kaldinat.directories.output import OutputDir
from kaldinat.enhancement.vts import VtsEnhancementOptions, VtsEnhancer
from kaldinat.errors import UtteranceError
from kaldinat.features.cmvn import cmvn_stats
from kaldinat.formats.codecs import COMPRESSED_MATRIX, DOUBLE_MATRIX, MATRIX
from kaldinat.formats.specifiers import Specifier
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs, run_pass
from kaldinat.passes.setup import TrainingSetup

_KEPT_UTTERANCES = 512  # of one speaker, whose features are held between the two passes


class Cleaned(NamedTuple):
    statics: Floats  # with any pitch as it was, and like the rest less `mean`
    noisy: Floats  # the cepstra and their deltas
    distortion: Distortion
    mean: Floats  # what the system's normalisation subtracted


class Cleaner:
    """The system's safeguards prepare the features, and its model cleans them."""

    def __init__(self, system: ModelDir, data: DataDir, options: VtsEnhancementOptions) -> None:
        assert system.front_end.basis is not None
        self.front_end = system.front_end
        self._recogniser = system.recogniser
        self._pipeline = FeaturePipeline(data, system.front_end)
        gmms = system.recogniser.compensator.unprojected().model.diagonal()
        self._enhancer = VtsEnhancer(gmms, system.front_end.basis, options)

    def run(self, job: Job, keys: Sequence[str], keep: Callable[[str, Cleaned], None]) -> None:
        """Of utterances that share a microphone."""
        streams = lru_cache(_KEPT_UTTERANCES)(self._streams)
        distortions = self._enhancer.estimate_speaker(keys, streams)
        for key in keys:
            with job.utterance(key):
                noisy = streams(key)
                distortion = distortions.get(key) or self._enhancer.estimate(noisy)  # which names the fault
                cepstra = self._enhancer.clean_if_needed(noisy, distortion)
                statics = self.front_end.with_cepstra(self._pipeline.statics(key), cepstra)
                keep(
                    key,
                    Cleaned(statics, noisy, distortion, self._pipeline.speaker_mean(key) + np.zeros(statics.shape[1])),
                )

    def _streams(self, key: str) -> Floats:
        return self._recogniser.prepared(self.front_end(self._pipeline.statics(key))).streams


def cleaned_data(setup: TrainingSetup, out: OutputDir, jobs: JobOptions) -> Path:
    """A data directory that lasts as long as the step: the pseudo-clean speech, by the model of setup.ali_dir."""
    data = setup.data_dir
    folder = out.staging.resolve() / ".cleaned"
    count = jobs.count(len(data.spk2utt))
    folder.mkdir()
    run_pass(_cleaning_job, {"setup": setup, "folder": folder}, out.log("clean"), count, jobs.cmd, len(data.utterances))
    copy_files(setup.data, folder, ("text", "utt2spk", "spk2utt"))
    for name in "feats", "cmvn":
        join_files((folder / f"{name}.{number}.scp" for number in range(1, count + 1)), folder / f"{name}.scp")
    return folder


def _cleaning_job(job: Job, setup: TrainingSetup, folder: Path) -> None:
    data = setup.data_dir
    totals = dict[str, Floats]()
    vts = VtsEnhancementOptions(setup.compensation.alpha)
    cleaner = Cleaner(setup.first_pass_model(), data, vts)
    with (
        TableWriter(_job_table(folder, "feats", job), COMPRESSED_MATRIX) as writer,
        TableWriter(_job_table(folder, "cmvn", job), DOUBLE_MATRIX) as stats,
    ):

        def keep(key: str, cleaned: Cleaned) -> None:
            writer.write(key, statics := cleaned.statics + cleaned.mean.astype(np.float32))
            totals[data.utt2spk[key]] = totals.get(data.utt2spk[key], 0) + cmvn_stats(statics)

        for keys in speaker_groups(data, data.split(job.number, job.count, by_speaker=True)).values():
            cleaner.run(job, keys, keep)
        for speaker, total in totals.items():
            stats.write(speaker, total)


def with_prepared_features(setup: TrainingSetup, out: OutputDir, jobs: JobOptions) -> TrainingSetup:
    """With data that lasts as long as the step, and has been through dereverberation and noise tracking.

    Those cost more than an iteration, so they are done once, with the model of setup.ali_dir.
    """
    options = setup.compensation
    if not options.uses("dereverberation") and not options.uses("noise-tracking"):
        return setup
    data = setup.data_dir
    count = jobs.count(len(data.utterances))
    folder = out.staging.resolve() / ".prepared"
    folder.mkdir()
    run_jobs(_preparing_job, {"setup": setup, "folder": folder}, out.log("prepare"), count=count, cmd=jobs.cmd)
    copy_files(setup.data, folder, ("text", "cmvn.scp"))
    changed = {key: place for n in range(1, count + 1) for key, place in read_keyed(folder / f"feats.{n}.scp").items()}
    write_data_dir(folder, data.utt2spk)
    write_keyed(folder / "feats.scp", data.feats_scp | changed)
    return replace(setup, data=folder, compensation=replace(options, dereverberate=False, track_noise=False))


def _preparing_job(job: Job, setup: TrainingSetup, folder: Path) -> None:
    """Writes the features of those utterances that a safeguard changes."""
    system = setup.first_pass_model()
    pipeline = setup.features(setup.ali_dir)
    with TableWriter(_job_table(folder, "feats", job), MATRIX) as writer:
        for key in setup.data_dir.split(job.number, job.count):
            with suppress(UtteranceError):  # training meets the same fault, and names it
                statics = pipeline.statics(key)
                features = system.recogniser.prepared(system.front_end(statics))
                if features.safeguards:
                    writer.write(
                        key, system.front_end.with_cepstra(statics, features.cepstra) + pipeline.speaker_mean(key)
                    )


def _job_table(folder: Path, name: str, job: Job) -> Specifier:
    return Specifier(folder / f"{name}.{job.number}.ark", folder / f"{name}.{job.number}.scp")


__getattr__ = old_names(__name__)
