"""Kaldi's transition model, with triples or tuples."""

import numpy as np

from kaldinat.formats.models.topology import read_topology, write_topology
from kaldinat.formats.wire import Reader, Writer
from kaldinat.models.transitions import TransitionModel


def read_transitions(reader: Reader) -> TransitionModel:
    topology = read_topology(reader.after("<TransitionModel>"))
    kind = reader.expect("<Triples>", "<Tuples>")
    columns = [0, 1, 2, 2] if kind == "<Triples>" else [0, 1, 2, 3]
    width = columns[-1] + 1
    tuples = reader.int32s(reader.count() * width).reshape(-1, width).take(columns, axis=1)
    log_probs = reader.after(f"</{kind[1:]}").after("<LogProbs>").vector()
    reader.after("</LogProbs>").expect("</TransitionModel>")
    if not len(tuples) or tuples.min() < 0:
        raise reader.error("the transition model is empty or holds negative numbers")
    num_ids = 0
    for phone, state in tuples[:, :2].tolist():
        if phone not in topology.entry_of_phone or state >= len(topology.hmm(phone)):
            raise reader.error(f"the topology lacks state {state} of phone {phone}")
        num_ids += len(topology.hmm(phone)[state].transitions)
    if len(log_probs) != num_ids + 1 or not ((log_probs > -1e30) & (log_probs < 70)).all():
        raise reader.error(f"expected the log-probabilities of {num_ids} transitions")
    return TransitionModel(topology, tuples, log_probs.astype(np.float32))


def write_transitions(writer: Writer, transitions: TransitionModel) -> None:
    kind, width = ("Triples", 3) if transitions.topology.is_hmm else ("Tuples", 4)
    writer.after("<TransitionModel>").newline()
    write_topology(writer, transitions.topology)
    writer.after(f"<{kind}>").int32(len(transitions.tuples))
    writer.newline()
    rows = transitions.tuples[:, :width]
    for row in [rows.ravel()] if writer.binary else rows:
        writer.int32s(row)
        writer.newline()
    writer.after(f"</{kind}>").newline()
    writer.after("<LogProbs>").newline()
    writer.vector(transitions.log_probs)
    writer.after("</LogProbs>").newline()
    writer.after("</TransitionModel>").newline()
