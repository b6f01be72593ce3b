"""Finds where a shell script calls other scripts. It knows quotes, comments and here-documents, and runs nothing."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_NOT_CODE = re.compile(
    r"""
    (?P<blank> \\\n | (?<![^\s;&|(]) \#[^\n]* )
    | \\. | '[^']*' | "(?:\\.|[^"\\])*"
    | (?<!<) <<-? [ ]* [\\'"]? (?P<end>[A-Za-z_]\w*) .*? ^\t* (?P=end) $
    """,
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_COMMAND = re.compile(r"[^;&|()`\n]+")
_SCRIPT = re.compile(r"(?<!\S)\S+\.sh(?!\S)")
# What may stand before a command's name: keywords, shells, assignments, or one of Kaldi's launchers with its log.
_LEAD = re.compile(
    r"\s*(?:(?:if|then|elif|else|while|do|time|nohup|exec|bash|sh|source|[.!{]|-[ex]|\w+=\S*)\s+)*(?:\$\{?\w*cmd\b.*)?"
)


class Call(NamedTuple):
    script: str  # as it is written
    start: int  # of that word in the text
    arguments: str


def script_calls(text: str) -> Iterator[Call]:
    """Each command whose name ends in .sh, in order."""
    code = _NOT_CODE.sub(lambda found: (" " if found["blank"] else "_") * len(found[0]), text)
    for command in _COMMAND.finditer(code):
        word = _SCRIPT.search(command[0])
        if word and "=" not in word[0] and _LEAD.fullmatch(command[0], 0, word.start()):
            start, end = (command.start() + place for place in word.span())
            yield Call(text[start:end], start, text[end : command.end()])
