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


@dataclass(frozen=True, eq=False)
class Table:
    key: int
    children: tuple["Node", ...]  # by the key's value


Node = Split | Table | int | None  # a leaf is its pdf, or None where there is no answer


@dataclass(frozen=True, eq=False)
class Tree:
    context_width: int
    central_position: int
    root: Node

    def pdf(self, window: Sequence[int], pdf_class: int) -> int | None:
        """`window` holds context_width phones, with 0 beyond the ends of the utterance."""
        node = self.root
        while isinstance(node, Split | Table):
            value = pdf_class if node.key == PDF_CLASS else window[node.key]
            if isinstance(node, Split):
                node = node.yes if value in node.yes_values else node.no
            else:
                node = node.children[value] if 0 <= value < len(node.children) else None
        return node

    def nodes(self) -> Iterator[Node]:
        waiting = [self.root]
        while waiting:
            node = waiting.pop()
            yield node
            if isinstance(node, Split | Table):
                waiting += reversed(node.children)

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
