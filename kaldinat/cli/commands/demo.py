"""Run a small experiment on synthetic speech: no compensation, VTS and NAT.

Usage: kaldinat demo [options] [<dir>]

It needs the demo extra and no data. Everything goes to <dir>, by default kaldinat-demo.
"""

from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.steps.inspect.demo import DemoOptions, demo


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, (0, 1), DemoOptions)
    demo(Path(line.args[0] or "kaldinat-demo"), line[DemoOptions])
