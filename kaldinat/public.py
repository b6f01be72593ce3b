"""The names of the public library. `kaldinat` gives them out."""

from kaldinat.commands import run as run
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
from kaldinat.formats.fst.graphs import FST as FST, LATTICE as LATTICE, read_fst as read_fst
from kaldinat.formats.models.acoustic import read_model as read_model, write_model as write_model
from kaldinat.formats.tables import TableWriter as TableWriter, read_table as read_table
from kaldinat.formats.textgrid import Interval as Interval
from kaldinat.library import (
    CompensatedModel as CompensatedModel,
    Hypothesis as Hypothesis,
    train_mmi as train_mmi,
    train_nat as train_nat,
)
from kaldinat.recordings.system import SpeechSystem as SpeechSystem
from kaldinat.recordings.transcript import Transcript as Transcript, Word as Word
