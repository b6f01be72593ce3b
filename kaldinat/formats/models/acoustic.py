"""Kaldi's .mdl files: a transition model, then GMMs or an SGMM."""

from collections.abc import Callable
from typing import Any

from kaldinat.arrays import Floats
from kaldinat.formats.models.gmm import read_gmms, write_gmms
from kaldinat.formats.models.sgmm import read_sgmm, write_sgmm
from kaldinat.formats.models.transitions import read_transitions, write_transitions
from kaldinat.formats.streams import Name
from kaldinat.formats.wire import read_object, write_object
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.gmm import GmmSet
from kaldinat.models.sgmm import Sgmm
from kaldinat.options import require_type

_WRITERS: dict[type, Callable[..., None]] = {GmmSet: write_gmms, Sgmm: write_sgmm}


def read_model(name: Name) -> AcousticModel[Any]:
    """A GMM or SGMM2 model of Kaldi's, binary or text.

    Args:
        name: A file, or a pipe.

    Returns:
        Its `transitions` and `pdfs`. A GMM's have `weights` (gaussians,), `means` and `variances` (gaussians, dim), and
        `offsets` (pdfs + 1,), where each pdf's Gaussians start.

    >>> read_model("exp/tri/final.mdl").pdfs.dim
    39
    """
    with read_object(name) as reader:
        transitions = read_transitions(reader)
        kind = reader.peek_token()
        if kind.startswith("<Nnet"):
            raise reader.error("it is a neural network, and only GMM and SGMM models can be compensated")
        pdfs = read_sgmm(reader) if kind == "<SGMM>" else read_gmms(reader)
        if transitions.num_pdfs > pdfs.num_pdfs:
            raise reader.error(f"its transitions name {transitions.num_pdfs} pdfs, but it holds {pdfs.num_pdfs}")
    return AcousticModel(transitions, pdfs)


def write_model(name: Name, model: AcousticModel, binary: bool = True) -> None:
    """Writes a model as Kaldi would. The file appears whole or not at all.

    Args:
        name: A file, or a pipe such as "| gzip >final.mdl.gz".
        model: From `read_model`, `train_nat` or `train_mmi`.
        binary: Otherwise it is text.

    >>> write_model("copy.mdl", model, binary=False)
    """
    require_type("model", model, AcousticModel, "what read_model gives")
    with write_object(name, binary) as writer:
        write_transitions(writer, model.transitions)
        _WRITERS[type(model.pdfs)](writer, model.pdfs)


def write_occupancies(name: Name, occupancies: Floats, binary: bool = False) -> None:
    """Kaldi's .occs: the frame count of each pdf. The name "" writes nothing."""
    if name:
        with write_object(name, binary) as writer:
            writer.vector(occupancies)
