"""Kaldi's .mdl files: a transition model, then GMMs or an SGMM.

Kaldi reads no further. So one file can hold an ordinary model for Kaldi's programs, and after it the pseudo-clean GMMs.
"""

from collections.abc import Callable
from typing import Any

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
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
_PSEUDO_CLEAN = "<PseudoCleanGmms>"  # steps/nat/common.sh looks for it too
_VERSION = 1


def read_model(name: Name) -> AcousticModel[Any]:
    """A GMM or SGMM2 model of Kaldi's, binary or text. Of a NAT system's two models, it is the pseudo-clean one.

    Args:
        name: A file, or a pipe.

    Returns:
        Its `transitions` and `pdfs`. A GMM's have `weights` (gaussians,), `means` and `variances` (gaussians, dim), and
        `offsets` (pdfs + 1,), where each pdf's Gaussians start.

    >>> read_model("exp/tri/final.mdl").pdfs.dim
    39
    """
    return _read_models(name)[-1]


def read_ordinary_model(name: Name) -> AcousticModel[GmmSet] | None:
    """What Kaldi's programs read of a file that holds two models."""
    *ordinary, _ = _read_models(name)
    return ordinary[0] if ordinary else None


def _read_models(name: Name) -> list[AcousticModel[Any]]:
    with read_object(name) as reader:
        transitions = read_transitions(reader)
        kind = reader.peek_token()
        if kind.startswith("<Nnet"):
            raise reader.error("it is a neural network, and only GMM and SGMM models can be compensated")
        models: list[Any] = [read_sgmm(reader) if kind == "<SGMM>" else read_gmms(reader)]
        if not reader.at_end() and reader.peek_byte() == b"<":
            if (version := reader.after(_PSEUDO_CLEAN).int32()) != _VERSION:
                raise KaldinatError(f"{reader.name} has format version {version}: read it with a newer kaldinat")
            models.append(read_gmms(reader))
        if transitions.num_pdfs > (held := min(pdfs.num_pdfs for pdfs in models)):
            raise reader.error(f"its transitions name {transitions.num_pdfs} pdfs, but it holds {held}")
    return [AcousticModel(transitions, pdfs) for pdfs in models]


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


def write_with_ordinary_model(name: Name, model: AcousticModel[GmmSet], ordinary: GmmSet) -> None:
    """Kaldi's programs will read the `ordinary` GMMs, and `read_model` those of the pseudo-clean `model`."""
    with write_object(name) as writer:
        write_transitions(writer, model.transitions)
        write_gmms(writer, ordinary)
        writer.after(_PSEUDO_CLEAN).int32(_VERSION)
        write_gmms(writer, model.pdfs)


def write_occupancies(name: Name, occupancies: Floats, binary: bool = False) -> None:
    """Kaldi's .occs: the frame count of each pdf. The name "" writes nothing."""
    if name:
        with write_object(name, binary) as writer:
            writer.vector(occupancies)
