"""Runs any command from Python."""

import io
import os
import subprocess
import sys
import tempfile

from kaldinat.errors import KaldinatError
from kaldinat.options import flag_name, format_value, require_type


def run(command: str, *arguments: str | int | os.PathLike[str], **options: object) -> str:
    """Runs a step or program in a process of its own, as the shell would. Its log goes to `sys.stderr`.

    Args:
        command: Any name that `kaldinat --help` lists, such as "train-corpus".
        *arguments: Its files, directories and numbers.
        **options: Its options, with underscores for dashes.

    Returns:
        What it printed, such as an error rate. If it fails, a `KaldinatError` has its message.

    >>> run("decode", "exp/tri/graph", "data/test", "exp/tri/decode", beam=11)[:9]
    '%WER 0.00'
    """
    for value in (command, *arguments):
        require_type("An argument", value, (str, int, os.PathLike), "a name or a whole number")
    flags = [f"--{flag_name(name)}={format_value(value)}" for name, value in options.items() if value is not None]
    words = [sys.executable, "-m", "kaldinat", command, *flags, "--", *map(str, arguments)]
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    fault = ""
    with (
        tempfile.TemporaryFile() as printed,
        subprocess.Popen(words, stdout=printed, stderr=subprocess.PIPE, env=environment) as process,
    ):
        try:
            for line in io.TextIOWrapper(process.stderr or io.BytesIO(), "utf-8", "replace"):
                sys.stderr.write(line)
                fault = line.partition(") ")[2].strip() if line.startswith("ERROR (") else fault
        except BaseException:
            process.terminate()
            raise
        if process.wait():
            raise KaldinatError(fault or f"{command} ended with status {process.returncode}: see its log")
        printed.seek(0)
        return printed.read().decode(errors="replace")
