"""What a model of Montreal Forced Aligner (MFA) says of itself: meta.json, or meta.yaml in the oldest ones."""

import json
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from kaldinat.errors import KaldinatError
from kaldinat.features.options import MfccOptions
from kaldinat.features.pitch import PitchOptions
from kaldinat.formats.lexicon import POSITIONS, Pauses
from kaldinat.formats.text import read_lines

META = "meta.json"
META_FILES = (META, "meta.yaml")
MOST_META_BYTES = 1 << 22
# MFA's name of each option, Kaldi's, and the value that `mfa align` takes where the model gives none.
_MFCC = (
    ("use_energy", "use_energy", False),
    ("raw_energy", "raw_energy", True),
    ("dither", "dither", 0.0),
    ("energy_floor", "energy_floor", 0.0),
    ("num_coefficients", "num_ceps", 13),
    ("num_mel_bins", "num_mel_bins", 23),
    ("cepstral_lifter", "cepstral_lifter", 22.0),
    ("preemphasis_coefficient", "preemphasis_coefficient", 0.97),
    ("frame_shift", "frame_shift", 10.0),
    ("frame_length", "frame_length", 25.0),
    ("low_frequency", "low_freq", 20.0),
    ("high_frequency", "high_freq", 7800.0),
    ("sample_frequency", "sample_frequency", 16000.0),
    ("snip_edges", "snip_edges", False),
)
_BASE_MARKS = "\u0301\u0303\u0327\u032a\u207f\u02e0"  # the diacritics that MFA leaves on an IPA phone's base


@dataclass(frozen=True)
class Meta:
    """What meta.json says."""

    mfcc: MfccOptions
    pitch: PitchOptions | None
    uses_cmvn: bool
    silence_phone: str
    oov_phone: str
    pauses: Pauses
    uses_fmllr: bool
    phones: tuple[str, ...]  # of speech, without positions
    phone_ids: Mapping[str, int]  # in few models
    dialect: str  # the name of its usual dictionary

    @property
    def dim(self) -> int:
        """Of a frame's cepstra and pitch."""
        return self.mfcc.num_ceps + (len(self.pitch.features) if self.pitch else 0)

    def numberings(self) -> Iterator[list[str]]:
        """The orders in which MFA's versions have numbered the phones from 1. Their lengths tell them apart."""
        for with_bases, noises, by_position in product((False, True), ((), ("sp",)), (False, True)):
            silences = sorted({self.silence_phone, self.oov_phone, *noises})
            speech = sorted({*self.phones, *map(_base_phone, self.phones if with_bases else ())} - {"", *silences})
            marks = list(POSITIONS) if by_position else []
            yield [
                *(phone + mark for phone in silences for mark in ("", *marks)),
                *(phone + mark for phone in speech for mark in marks or [""]),
            ]


def _base_phone(phone: str) -> str:
    """Without stress, tone, length or secondary articulation."""
    kinds = ("Nd", "Lm", "Sk", "Mn", "Pc")
    return "".join(each for each in phone if each in _BASE_MARKS or unicodedata.category(each) not in kinds)


def read_yaml(path: Path) -> Any:
    """Python's own tags, which MFA's old files have, give plain lists and dicts. Faults are ValueErrors."""
    import yaml

    class Loader(yaml.SafeLoader):
        def compose_node(self, parent: Any, index: Any) -> Any:
            if self.check_event(yaml.AliasEvent):  # a few can stand for any amount of text
                self.get_event()
                return yaml.ScalarNode("tag:yaml.org,2002:null", "")
            return super().compose_node(parent, index)

    def plain(loader: Any, _tag: str, node: Any) -> Any:
        return getattr(loader, f"construct_{node.id}")(node)

    Loader.add_multi_constructor("tag:yaml.org,2002:python/", plain)
    try:
        return yaml.load("\n".join(read_lines(path)), Loader)
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(" ".join(str(error).split())) from None


def find_meta(folder: Path) -> Path | None:
    return next((folder / name for name in META_FILES if (folder / name).is_file()), None)


def read_meta(path: Path) -> Meta:
    if path.stat().st_size > MOST_META_BYTES:
        raise KaldinatError(f"The model's {path.name} is too large to be MFA's: download the model again")
    try:
        meta = json.loads("\n".join(read_lines(path))) if path.name == META else read_yaml(path)
        stated = {"snip_edges": True} if meta["features"] == "mfcc+deltas" else meta["features"]
        features = {name: value for name, value in stated.items() if value is not None}
        if (kind := features.get("type", features.get("feature_type", "mfcc"))) != "mfcc":
            raise ValueError(f"its features are {kind}")
        mfcc: dict[str, Any] = {ours: type(usual)(features.get(name, usual)) for name, ours, usual in _MFCC}
        pauses = Pauses(
            float(meta.get("silence_probability") or 0.5),
            float(meta.get("initial_silence_probability") or 0.5),
            float(meta.get("final_silence_correction") or 1),
            float(meta.get("final_non_silence_correction") or 1),
        )
        return Meta(
            MfccOptions(**mfcc),
            _pitch(features, str(meta.get("version", "3"))),
            bool(features.get("uses_cmvn", True)),
            str(meta.get("optional_silence_phone") or "sil"),
            str(meta.get("oov_phone") or "spn"),
            pauses,
            bool(features.get("uses_speaker_adaptation") or features.get("fmllr")),
            tuple(map(str, meta.get("phones") or ())),
            {str(name): int(number) for name, number in (meta.get("phone_mapping") or {}).items()},
            str((meta.get("dictionaries") or {}).get("default") or ""),
        )
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
        raise KaldinatError(f"The model's {path.name} is not that of an MFCC model of MFA ({error!r})") from None


def _pitch(features: dict[str, Any], version: str) -> PitchOptions | None:
    if not features.get("use_pitch"):
        return None
    wanted = {
        "voicing": features.get("use_voicing", True),
        "normalised": features.get("normalize_pitch", True),
        "delta": version < "2.0.6" or features.get("use_delta_pitch"),
        "raw": not features.get("normalize_pitch", True),
    }
    usual = {"min_f0": 50, "max_f0": 800, "penalty_factor": 0.1, "delta_pitch": 0.005}
    low, high, penalty, step = (float(features.get(name, value)) for name, value in usual.items())
    if not (10 <= low < high <= 2000 and 0 < penalty < 100 and 0.001 <= step < 1):
        raise ValueError("its pitch options are out of range")
    return PitchOptions(low, high, penalty, step, tuple(name for name, used in wanted.items() if used))
