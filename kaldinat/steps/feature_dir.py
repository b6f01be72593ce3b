"""Gives a data directory new features: archives, feats.scp, cmvn.scp and utt2num_frames, all or none."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.features.cmvn import cmvn_stats
from kaldinat.formats.codecs import COMPRESSED_MATRIX, DOUBLE_MATRIX, MATRIX
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.specifiers import Specifier
from kaldinat.formats.tables import TableWriter, read_entry
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.log import logger
from kaldinat.steps.jobs import Job


def job_writer(staging: Path, job: Job, compress: bool = True) -> TableWriter:
    """Where one job puts its share of the features."""
    table = Specifier(staging / f"feats.{job.number}.ark", staging / f"feats.{job.number}.scp")
    return TableWriter(table, COMPRESSED_MATRIX if compress else MATRIX)


def _write_statistics(data: DataDir, locations: dict[str, str], staging: Path) -> None:
    """Each speaker's statistics, and each utterance's length."""
    lengths = {}
    with TableWriter(Specifier(staging / "cmvn.ark", staging / "cmvn.scp"), DOUBLE_MATRIX) as writer:
        for speaker, keys in sorted(data.spk2utt.items()):
            stats = None
            for key in filter(locations.__contains__, keys):
                feats = read_entry(key, locations[key], MATRIX)
                lengths[key] = str(len(feats))
                stats = cmvn_stats(feats) + (0 if stats is None else stats)
            if stats is not None:
                writer.write(speaker, stats)
    write_keyed(staging / "utt2num_frames", lengths)


@contextmanager
def new_features(data: DataDir, log_dir: Path) -> Iterator[Path]:
    """Yields a staging directory for `job_writer`. The old features stay usable until the new ones are whole."""
    home = data.path.resolve() / "data"
    staging = home / ".partial"
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True)
    try:
        yield staging
        locations = {key: place for script in staging.glob("feats.*.scp") for key, place in read_keyed(script).items()}
        missing = [key for key in data.utterances if key not in locations]
        if not locations:
            raise KaldinatError(f"No utterance of {data.path} gave features: see the warnings in {log_dir}")
        if missing:
            logger.warning("Skipped %d utterances, such as %s: see %s", len(missing), missing[0], log_dir)
        _write_statistics(data, locations, staging)
        for name, table in (("feats.scp", locations), ("cmvn.scp", read_keyed(staging / "cmvn.scp"))):
            write_keyed(staging / name, {key: str(home / Path(place).name) for key, place in table.items()})
        for name in ("feats.scp", "cmvn.scp"):
            (data.path / name).unlink(missing_ok=True)
        for archive in list(staging.glob("*.ark")):
            os.replace(archive, home / archive.name)
        for name in ("utt2num_frames", "cmvn.scp", "feats.scp"):
            shutil.move(staging / name, data.path / name)
        logger.info("Wrote the features of %d utterances to %s", len(locations), data.path / "feats.scp")
    finally:
        shutil.rmtree(staging, ignore_errors=True)
