"""Noise compensation and noise adaptive training for Kaldi models.

The names below are the public library (docs/library.md). The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported when first used, so that the programs start quickly.
_NAMES = {
    "compensation.distortion": ["Distortion"],
    "compensation.options": ["CompensationOptions"],
    "enhancement.stereo": ["StereoNormaliser"],
    "enhancement.stereo_file": ["read_stereo_model"],
    "enhancement.vts": ["VtsEnhancer"],
    "errors": ["KaldinatError", "UtteranceError"],
    "features.basis": ["CepstralBasis"],
    "features.deltas": ["add_deltas"],
    "features.mfcc": ["compute_mfcc"],
    "features.options": ["MfccOptions"],
    "formats.codecs": ["INT_VECTOR", "MATRIX", "VECTOR"],
    "formats.fst": ["FST", "read_fst"],
    "formats.model": ["read_model", "write_model"],
    "formats.tables": ["TableWriter", "read_table"],
    "library": ["CompensatedModel", "Hypothesis", "train_nat"],
}
_MODULE_OF = {name: module for module, names in _NAMES.items() for name in names}
__all__ = list(_MODULE_OF)

if TYPE_CHECKING:
    from kaldinat.compensation.distortion import Distortion as Distortion
    from kaldinat.compensation.options import CompensationOptions as CompensationOptions
    from kaldinat.enhancement.stereo import StereoNormaliser as StereoNormaliser
    from kaldinat.enhancement.stereo_file import read_stereo_model as read_stereo_model
    from kaldinat.enhancement.vts import VtsEnhancer as VtsEnhancer
    from kaldinat.errors import KaldinatError as KaldinatError, UtteranceError as UtteranceError
    from kaldinat.features.basis import CepstralBasis as CepstralBasis
    from kaldinat.features.deltas import add_deltas as add_deltas
    from kaldinat.features.mfcc import compute_mfcc as compute_mfcc
    from kaldinat.features.options import MfccOptions as MfccOptions
    from kaldinat.formats.codecs import INT_VECTOR as INT_VECTOR, MATRIX as MATRIX, VECTOR as VECTOR
    from kaldinat.formats.fst import FST as FST, read_fst as read_fst
    from kaldinat.formats.model import read_model as read_model, write_model as write_model
    from kaldinat.formats.tables import TableWriter as TableWriter, read_table as read_table
    from kaldinat.library import CompensatedModel as CompensatedModel, Hypothesis as Hypothesis, train_nat as train_nat


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'kaldinat' has no attribute {name!r}")
    return getattr(import_module(f"kaldinat.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
