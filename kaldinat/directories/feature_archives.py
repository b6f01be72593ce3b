"""Stages a data directory's new features: archives under data/, and the lists that lead to them."""

import hashlib
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.directories.data import SYNTHETIC, DataDir, speaker_groups
from kaldinat.directories.output import OutputDir
from kaldinat.features.cmvn import cmvn_stats
from kaldinat.formats.codecs import DOUBLE_MATRIX, MATRIX, Codec
from kaldinat.formats.specifiers import Specifier
from kaldinat.formats.tables import TableWriter, read_entry
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.jobs.job import Job
from kaldinat.log import logger

ARCHIVES = "data"
_MARK_LENGTH = 12
# What the features before the new ones may have left.
_OLD_ARCHIVES = [f"{ARCHIVES}/{name}.[0-9]*.ark" for name in ("feats", "noise", "channel", "snr")]
OLD_FEATURES = [*_OLD_ARCHIVES, f"{ARCHIVES}/cmvn.ark", f"{ARCHIVES}/cmvn.{'?' * _MARK_LENGTH}.ark"]
# What an earlier run or another step may have left in a data directory that gets new audio.
STALE_WITH_NEW_AUDIO = [
    *("feats.scp", "cmvn.scp", "segments", "text", "utt2dur", "reco2dur", "utt2num_frames", "vad.scp"),
    *("wav/*.wav", SYNTHETIC, *_OLD_ARCHIVES),
]


def job_writer(staging: Path, job: Job, name: str, codec: Codec[Floats]) -> TableWriter[Floats]:
    """Where one job puts its split of a table."""
    stem = f"{name}.{job.number}"
    return TableWriter(Specifier(staging / ARCHIVES / f"{stem}.ark", staging / f".{stem}.scp"), codec)


def write_list(out: OutputDir, name: str) -> dict[str, str]:
    """Writes <name>.scp with the places that the jobs' entries will have, and returns those that they have now.

    An archive is named by its content, so that a copy of an older list never reads another utterance from it.
    """
    staged = {key: place for part in out.staging.glob(f".{name}.*.scp") for key, place in read_keyed(part).items()}
    homes = {}
    for archive in {Path(place.rpartition(":")[0]) for place in staged.values()}:
        with open(archive, "rb") as file:
            mark = hashlib.file_digest(file, "sha256").hexdigest()[:_MARK_LENGTH]
        homes[str(archive)] = out.publish_as(archive, archive.with_suffix(f".{mark}.ark").name)
    if staged:
        places = {key: place.rpartition(":") for key, place in staged.items()}
        write_keyed(out.staging / f"{name}.scp", {key: f"{homes[file]}:{at}" for key, (file, _, at) in places.items()})
    return staged


def list_features(out: OutputDir, data: DataDir) -> set[str]:
    """Writes feats.scp, cmvn.scp and utt2num_frames for the utterances of `data` that gave features, and names them."""
    locations = write_list(out, "feats")
    lengths = {}
    table = Specifier(out.staging / ARCHIVES / "cmvn.ark", out.staging / ".cmvn.1.scp")
    with TableWriter(table, DOUBLE_MATRIX) as writer:
        for speaker, keys in sorted(speaker_groups(data, list(locations.keys() & data.utt2spk)).items()):
            stats = []
            for key in keys:
                feats = read_entry(key, locations[key], MATRIX)
                lengths[key] = str(len(feats))
                stats.append(cmvn_stats(feats))
            writer.write(speaker, np.sum(stats, axis=0))
    write_list(out, "cmvn")
    write_keyed(out.staging / "utt2num_frames", lengths)
    logger.info("Made the features of %d utterances for %s", len(locations), out.path / "feats.scp")
    return set(locations)
