"""The decision tree that gives the pdf of a phone in its context."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

PDF_CLASS = -1  # the key that asks for the pdf class; keys from 0 ask for a phone of the window


@dataclass(frozen=True, eq=False)
class Split:
    key: int
    yes_values: frozenset[int]
    yes: "Node"
    no: "Node"

    @property
    def children(self) -> tuple["Node", ...]:
        return self.yes, self.no

    def child(self, value: int) -> "Node":
        return self.yes if value in self.yes_values else self.no


@dataclass(frozen=True, eq=False)
class Table:
    key: int
    children: tuple["Node", ...]  # by the key's value

    def child(self, value: int) -> "Node":
        return self.children[value] if 0 <= value < len(self.children) else None


Node = Split | Table | int | None  # a leaf is its pdf, or None where there is no answer


def _given(node: Node, known: dict[int, int]) -> Node:
    while isinstance(node, Split | Table) and node.key in known:
        node = node.child(known[node.key])
    return node


@dataclass(frozen=True, eq=False)
class Tree:
    context_width: int
    central_position: int
    root: Node

    def pdf(self, window: Sequence[int], pdf_class: int) -> int | None:
        """`window` holds context_width phones, with 0 beyond the ends of the utterance."""
        event = (*window, pdf_class)  # so PDF_CLASS, which is -1, indexes the pdf class
        phone = window[self.central_position]
        if (phone, pdf_class) not in self._subtrees:
            self._subtrees[phone, pdf_class] = _given(self.root, {self.central_position: phone, PDF_CLASS: pdf_class})
        node = self._subtrees[phone, pdf_class]
        while True:
            while isinstance(node, Split):
                node = node.yes if event[node.key] in node.yes_values else node.no
            if not isinstance(node, Table):
                return node
            node = node.child(event[node.key])

    @cached_property
    def _subtrees(self) -> dict[tuple[int, int], Node]:
        """By central phone and pdf class, which answer the first questions."""
        return {}

    def nodes(self, known: dict[int, int] | None = None) -> Iterator[Node]:
        """Depth first, with the leaves. Questions about the `known` keys are answered, and so passed over."""
        waiting = [self.root]
        while waiting:
            node = _given(waiting.pop(), known) if known else waiting.pop()
            yield node
            if isinstance(node, Split | Table):
                waiting += reversed(node.children)

    def possible_pdfs(self, phone: int, pdf_class: int) -> set[int]:
        """In any context."""
        reached = self.nodes({self.central_position: phone, PDF_CLASS: pdf_class})
        return {node for node in reached if isinstance(node, int)}

    def alike_on_the_left(self, phones: Sequence[int]) -> dict[int, int]:
        """For each phone, the first of `phones` that no question about a left neighbour tells from it."""
        left = range(self.central_position)
        if any(isinstance(node, Table) and node.key in left for node in self.nodes()):
            return dict(zip(phones, phones, strict=True))
        questions = list({node.yes_values for node in self.nodes() if isinstance(node, Split) and node.key in left})
        firsts: dict[bytes, int] = {}
        return {phone: firsts.setdefault(bytes(phone in each for each in questions), phone) for phone in phones}

    @cached_property
    def num_pdfs(self) -> int:
        return 1 + max((node for node in self.nodes() if isinstance(node, int)), default=-1)
