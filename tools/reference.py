"""The manual's reference pages, from the docstrings and the options."""

import contextlib
import dataclasses
import inspect
import io
import os
import re
from collections.abc import Iterator
from typing import Any

import kaldinat
from kaldinat.cli.help import describe, grouped
from kaldinat.cli.main import main
from kaldinat.options import option_fields


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public name, and each class's own public methods. The codecs share their class's docstring."""
    for name in sorted(kaldinat.__all__, key=lambda name: (name != "SpeechSystem", name.isupper(), name.lower())):
        yield name, (value := getattr(kaldinat, name))
        for member in vars(value) if inspect.isclass(value) else ():
            if (
                member[0] != "_"
                and inspect.isroutine(method := getattr(value, member))
                and callable(method)
                and method.__doc__
            ):
                yield f"{name}.{member}", method


def _signature(name: str, value: Any) -> str:
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return name
    parts = []
    for each in inspect.signature(value).parameters.values():
        default = f"{type(each.default).__name__}()" if dataclasses.is_dataclass(each.default) else repr(each.default)
        if each.kind is each.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        stars = "*" * (each.kind is each.VAR_POSITIONAL) + "**" * (each.kind is each.VAR_KEYWORD)
        parts += [stars + each.name + f"={default}" * (each.default is not each.empty)] * (each.name != "self")
    return f"{name}({', '.join(parts)})"


def _markdown(docstring: str) -> str:
    parts = []
    for part in docstring.split("\n\n"):
        if part.startswith(">>>"):
            part = f"```pycon\n{part}\n```"
        elif re.match(r"(Args|Attributes):\n", part):
            part = re.sub(r"^    (\S+): ", r"- `\1`: ", part.replace(":\n", ":\n\n", 1), flags=re.M)
        parts.append(part)
    return "\n\n".join(parts)


def library_page() -> str:
    parts = [
        "# Library reference",
        "In the examples, `model`, `graph`, `feats` and `alignment` come from `read_model`, `read_fst` and "
        "`read_table`, as on the [library's page](library.md).",
    ]
    for name, value in public_objects():
        parts += [f"{'###' if '.' in name else '##'} {name}", f"```python\n{_signature(name, value)}\n```"]
        parts.append(_markdown(inspect.getdoc(value) or ""))
        if inspect.isclass(value) and dataclasses.is_dataclass(value):
            parts.append("\n".join(f"- `{field.name}`: {describe(field)}" for field in option_fields(value).values()))
    return "\n\n".join(parts) + "\n"


def _help(*words: str) -> str:
    os.environ["COLUMNS"] = "100"
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def commands_page() -> str:
    parts = ["# Command reference"]
    for title, names in grouped(re.findall(r"^  (\S+)", _help(), re.M)).items():
        parts += [f"## {title}", *(f"### {name}\n\n```text\n{_help(name)}```" for name in names)]
    return "\n\n".join(parts) + "\n"
