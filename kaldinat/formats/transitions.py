"""Kaldi's transition model, with triples or tuples."""

import numpy as np

from kaldinat.formats.topology import read_topology, write_topology
from kaldinat.formats.wire import Reader, Writer
from kaldinat.models.transitions import TransitionModel

__all__ = ["read_topology", "read_transitions", "write_topology", "write_transitions"]


def read_transitions(reader: Reader) -> TransitionModel:
    reader.expect("<TransitionModel>")
    topology = read_topology(reader)
    kind = reader.expect("<Triples>", "<Tuples>")
    columns = [0, 1, 2, 2] if kind == "<Triples>" else [0, 1, 2, 3]
    width = columns[-1] + 1
    tuples = reader.int32s(reader.count() * width).reshape(-1, width).take(columns, axis=1)
    reader.expect(f"</{kind[1:]}")
    reader.expect("<LogProbs>")
    log_probs = reader.vector()
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")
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
    def tag(name: str) -> None:
        writer.token(name)
        writer.newline()

    kind, width = ("Triples", 3) if transitions.topology.is_hmm else ("Tuples", 4)
    tag("<TransitionModel>")
    write_topology(writer, transitions.topology)
    writer.token(f"<{kind}>")
    writer.int32(len(transitions.tuples))
    writer.newline()
    rows = transitions.tuples[:, :width]
    for row in [rows.ravel()] if writer.binary else rows:
        writer.int32s(row)
        writer.newline()
    tag(f"</{kind}>")
    tag("<LogProbs>")
    writer.vector(transitions.log_probs)
    tag("</LogProbs>")
    tag("</TransitionModel>")
