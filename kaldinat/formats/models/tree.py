"""Kaldi's `tree` files. Neither direction recurses, so a tree may have any depth."""

from dataclasses import dataclass, field

from kaldinat.formats.streams import Name
from kaldinat.formats.wire import Reader, read_object, write_object
from kaldinat.models.tree import PDF_CLASS, Node, Split, Table, Tree


@dataclass
class _OpenNode:
    key: int
    yes_values: frozenset[int] | None  # None in a table
    size: int
    children: list[Node] = field(default_factory=list)

    def close(self, reader: Reader) -> Node:
        if self.yes_values is None:
            reader.expect(")")
            return Table(self.key, tuple(self.children))
        reader.expect("}")
        return Split(self.key, self.yes_values, *self.children)


def _read_nodes(reader: Reader) -> Node:
    path = [_OpenNode(0, None, 1)]
    while not path[0].children:
        kind = reader.expect("CE", "SE", "TE", "NULL")
        if kind == "SE":
            path.append(_OpenNode(reader.int32(), frozenset(reader.int_list().tolist()), 2))
            reader.expect("{")
        elif kind == "TE":
            path.append(_OpenNode(reader.int32(), None, reader.integer("I")))
            reader.expect("(")
        else:
            path[-1].children.append(reader.count() if kind == "CE" else None)
        while len(path) > 1 and len(path[-1].children) == path[-1].size:
            node = path.pop().close(reader)
            path[-1].children.append(node)
    return path[0].children[0]


def read_tree(name: Name) -> Tree:
    with read_object(name) as reader:
        width, centre = reader.after("ContextDependency").int32s(2).tolist()
        tree = Tree(width, centre, _read_nodes(reader.after("ToPdf")))
        reader.expect("EndContextDependency")
        keys = {node.key for node in tree.nodes() if isinstance(node, Split | Table)}
        if not 0 <= centre < width or not all(PDF_CLASS <= key < width for key in keys):
            raise reader.error(f"the tree asks about phones outside its window of {width}")
    return tree


def write_tree(name: Name, tree: Tree, binary: bool = True) -> None:
    with write_object(name, binary) as writer:
        writer.after("ContextDependency").int32s([tree.context_width, tree.central_position])
        writer.token("ToPdf")
        waiting: list[Node | str] = [tree.root]  # a string is a closing bracket
        while waiting:
            node = waiting.pop()
            if node is None:
                writer.token("NULL")
            elif isinstance(node, str):
                writer.after(node).newline()
            elif isinstance(node, Split):
                writer.after("SE").int32(node.key)
                writer.int_list(sorted(node.yes_values))
                writer.token("{")
                waiting += ["}", node.no, node.yes]
            elif isinstance(node, Table):
                writer.after("TE").int32(node.key)
                writer.integer("I", len(node.children))
                writer.token("(")
                waiting += [")", *reversed(node.children)]
            else:
                writer.after("CE").int32(node)
        writer.token("EndContextDependency")
