"""HMM topologies: a language directory's `topo`, and the start of each model."""

from kaldinat.formats.wire import Reader, Writer
from kaldinat.models.transitions import NO_PDF, Hmm, HmmState, Topology

MAX_PHONE = 1 << 20
_TWO_CLASSES = -1  # before the number of entries in binary, if self-loops have their own pdf classes


def _read_text_state(reader: Reader, number: int) -> HmmState:
    if reader.int32() != number:
        raise reader.error("the states of an HMM are not numbered in order from 0")
    forward = self_loop = NO_PDF
    if reader.peek_token() == "<PdfClass>":
        forward = self_loop = reader.after("<PdfClass>").count()
    elif reader.peek_token() == "<ForwardPdfClass>":
        forward = reader.after("<ForwardPdfClass>").count()
        self_loop = reader.after("<SelfLoopPdfClass>").count()
    arcs = []
    while reader.expect("<Transition>", "</State>") == "<Transition>":
        arcs.append((reader.int32(), reader.real()))
    return HmmState(forward, self_loop, tuple(arcs))


def _read_text(reader: Reader) -> Topology:
    entries: list[Hmm] = []
    entry_of_phone: dict[int, int] = {}
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        while reader.peek_token() != "</ForPhones>":
            phone = reader.int32()
            if entry_of_phone.setdefault(phone, len(entries)) != len(entries):
                raise reader.error(f"phone {phone} has two HMMs")
        reader.token()
        states: list[HmmState] = []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            states.append(_read_text_state(reader, len(states)))
        entries.append(tuple(states))
    return Topology(tuple(entries), entry_of_phone)


def _read_binary(reader: Reader) -> Topology:
    reader.int_list()  # the phones, which the next list gives again
    entry_of_phone = {phone: entry for phone, entry in enumerate(reader.int_list().tolist()) if entry != -1}
    count = reader.int32()
    two_classes = count == _TWO_CLASSES

    def state() -> HmmState:
        forward = reader.int32()
        self_loop = reader.int32() if two_classes else forward
        return HmmState(forward, self_loop, tuple((reader.int32(), reader.real()) for _ in range(reader.count())))

    count = reader.count() if two_classes else count
    entries = tuple(tuple(state() for _ in range(reader.count())) for _ in range(count))
    reader.expect("</Topology>")
    return Topology(entries, entry_of_phone)


def read_topology(reader: Reader) -> Topology:
    topology = (_read_binary if reader.binary else _read_text)(reader.after("<Topology>"))
    pairs = topology.entry_of_phone.items()
    if not pairs or not all(0 < phone < MAX_PHONE and 0 <= entry < len(topology.entries) for phone, entry in pairs):
        raise reader.error(f"the topology needs phones from 1 to {MAX_PHONE - 1}, each with an HMM")
    for hmm in topology.entries:
        if len(hmm) < 2 or hmm[-1] != HmmState(NO_PDF, NO_PDF, ()):
            raise reader.error("an HMM does not end in a state without pdf and transitions")
        if not all(0 <= to < len(hmm) and 0 < weight < 1e30 for state in hmm for to, weight in state.transitions):
            raise reader.error("a transition of an HMM leads to no state, or its probability is not positive")
    return topology


def _write_binary(writer: Writer, topology: Topology) -> None:
    writer.int_list(topology.phones)
    writer.int_list([topology.entry_of_phone.get(phone, -1) for phone in range(topology.phones[-1] + 1)])
    is_hmm = topology.is_hmm
    writer.int32s([len(topology.entries)] if is_hmm else [_TWO_CLASSES, len(topology.entries)])
    for hmm in topology.entries:
        writer.int32(len(hmm))
        for state in hmm:
            classes = [state.forward_pdf_class] if is_hmm else [state.forward_pdf_class, state.self_loop_pdf_class]
            writer.int32s([*classes, len(state.transitions)])
            for to, probability in state.transitions:
                writer.int32(to)
                writer.real(probability)


def _write_text(writer: Writer, topology: Topology) -> None:
    is_hmm = topology.is_hmm
    writer.newline()
    for index, hmm in enumerate(topology.entries):
        phones = "".join(f"{phone} " for phone in topology.phones if topology.entry_of_phone[phone] == index)
        writer.line(f"<TopologyEntry> \n<ForPhones> \n{phones}\n</ForPhones> ")
        for number, state in enumerate(hmm):
            writer.token(f"<State> {number}")
            if state.forward_pdf_class != NO_PDF and is_hmm:
                writer.token(f"<PdfClass> {state.forward_pdf_class}")
            elif state.forward_pdf_class != NO_PDF:
                writer.token(f"<ForwardPdfClass> {state.forward_pdf_class}")
                writer.token(f"<SelfLoopPdfClass> {state.self_loop_pdf_class}")
            for to, probability in state.transitions:
                writer.after(f"<Transition> {to}").real(probability)
            writer.line("</State> ")
        writer.line("</TopologyEntry> ")


def write_topology(writer: Writer, topology: Topology) -> None:
    writer.token("<Topology>")
    (_write_binary if writer.binary else _write_text)(writer, topology)
    writer.after("</Topology>").newline()
