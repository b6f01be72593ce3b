"""Kaldi's command-line syntax over options classes."""

import logging
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, cast

from kaldinat import __version__
from kaldinat.cli.help import command_help
from kaldinat.compensation.papers import SETTINGS
from kaldinat.errors import SHARED_FLAGS, KaldinatError, missing_flags
from kaldinat.formats.text import read_lines, whole_number
from kaldinat.log import logger
from kaldinat.options import build_options, flag_name, format_value, option, option_fields, parse_config, reject_unknown

T = TypeVar("T")


@dataclass(frozen=True)
class _StandardOptions:
    config: str = option("", "File of options, one --name=value a line; the command line overrides it")
    help: bool = option(False, "Print this message")
    print_args: bool = option(True, "Print a program's command line to stderr")
    verbose: int = option(0, "Above 0, log more")
    version: bool = option(False, "Print the version")


class CommandLine:
    """`args` holds the positional arguments, and `line[SomeOptions]` gives that class's options.

    `count` is the number of positional arguments, or (least, most), in which case absent ones are "";
    a `most` of None means any number. The options of `unused` have no effect: they parse, but --help leaves them out.
    """

    def __init__(
        self,
        usage: str | None,
        argv: Sequence[str],
        count: int | tuple[int, int | None],
        *classes: type,
        unused: Sequence[type] = (),
    ) -> None:
        self._shown = classes
        self._classes = (*classes, *unused, _StandardOptions)
        self._values: dict[str, str] = {}
        self.args: list[str] = []
        self._split(list(argv))
        reject_unknown(self._values, self._classes, "the command line")
        missing_flags.clear()
        missing_flags.update(set(SHARED_FLAGS).difference(*map(option_fields, classes)))
        of_paper = SETTINGS.get(self._values.get("as-published", ""), {})
        self._values = {flag_name(name): format_value(value) for name, value in of_paper.items()} | self._values
        standard = self[_StandardOptions]
        if standard.version:
            print(f"kaldinat {__version__}")
            sys.exit(0)
        least, most = (count, count) if isinstance(count, int) else count
        if standard.help:
            print(self._help(usage or ""))
            sys.exit(0)
        if len(self.args) < least or (most is not None and len(self.args) > most):
            print(self._help(usage or ""), file=sys.stderr)
            wanted = f"at least {least}" if most is None else f"{least} to {most}" if most > least else least
            logger.error("Expected %s arguments but got %d: see the usage above", wanted, len(self.args))
            sys.exit(1)
        self.args += [""] * ((most or 0) - len(self.args))
        if standard.verbose > 0:
            logger.setLevel(logging.DEBUG)
        if standard.print_args and "-nat-" in (program := sys.argv[0].rpartition("/")[2]):
            print(shlex.join([program, *argv]), file=sys.stderr)
        for cls in self._classes:  # refuse bad values before any work starts
            self[cls]

    def __getitem__(self, cls: type[T]) -> T:
        return build_options(cls, self._values)

    def over(self, defaults: T) -> T:
        """`defaults` with the options that were given on the command line."""
        given: Any = self[type(defaults)]
        names = [field.name for flag, field in option_fields(given).items() if self.given(flag)]
        return replace(cast(Any, defaults), **{name: getattr(given, name) for name in names})

    def paths(self, first: int = 0) -> list[Path]:
        """The positional arguments from this one on."""
        return [Path(word) for word in self.args[first:]]

    def number(self, place: int, name: str) -> int:
        """A positional argument that is a whole number, such as <num-leaves>."""
        return whole_number(self.args[place], name)

    def given(self, flag: str) -> bool:
        """Whether the flag is on the command line, in its --config, or set by --as-published."""
        return flag in self._values

    def _split(self, words: list[str]) -> None:
        fields = {flag: field for cls in self._classes for flag, field in option_fields(cls).items()}
        configured: dict[str, str] = {}
        while words:
            word = words.pop(0)
            if word == "--":
                self.args += words
                break
            if not word.startswith("--") and word != "-h":
                self.args.append(word)
                continue
            name, equals, value = ("--help" if word == "-h" else word)[2:].partition("=")
            flag = flag_name(name)
            if not equals and flag in fields:  # `--name value`, as Kaldi's shell steps take it
                if not isinstance(fields[flag].default, bool):
                    if not words:
                        raise KaldinatError(f"--{flag} needs a value: write --{flag}=VALUE")
                    value = words.pop(0)
                elif words and words[0] in ("true", "false"):
                    value = words.pop(0)
            self._values[flag] = value
            if flag == "config" and value:
                from_file = parse_config(read_lines(value), value)
                reject_unknown(from_file, self._classes, value)
                configured |= from_file
        self._values = configured | self._values

    def _help(self, usage: str) -> str:
        fields = {flag: field for cls in self._shown for flag, field in option_fields(cls).items()}
        return command_help(usage, fields, option_fields(_StandardOptions))
