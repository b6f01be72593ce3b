"""Kaldi's .mdl files: a transition model, then GMMs or an SGMM."""

from typing import Any

from kaldinat.formats.gmm import read_gmms, write_gmms
from kaldinat.formats.streams import Name
from kaldinat.formats.transitions import read_transitions, write_transitions
from kaldinat.formats.wire import read_object, write_object
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.gmm import GmmSet


def read_model(name: Name) -> AcousticModel[Any]:
    with read_object(name) as reader:
        transitions = read_transitions(reader)
        kind = reader.peek_token()
        pdfs: Any
        if kind.startswith("<Nnet"):
            raise reader.error("it is a neural network, and only GMM and SGMM models can be compensated")
        if kind == "<SGMM>":
            from kaldinat.formats.sgmm import read_sgmm

            pdfs = read_sgmm(reader)
        else:
            pdfs = read_gmms(reader)
        if transitions.num_pdfs > pdfs.num_pdfs:
            raise reader.error(f"its transitions name {transitions.num_pdfs} pdfs, but it holds {pdfs.num_pdfs}")
    return AcousticModel(transitions, pdfs)


def write_model(name: Name, model: AcousticModel[Any], binary: bool = True) -> None:
    with write_object(name, binary) as writer:
        write_transitions(writer, model.transitions)
        if isinstance(model.pdfs, GmmSet):
            write_gmms(writer, model.pdfs)
        else:
            from kaldinat.formats.sgmm import write_sgmm

            write_sgmm(writer, model.pdfs)
