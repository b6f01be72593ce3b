"""A request to stop is obeyed even where Python drops exceptions."""

import signal
import sys

import pytest

PROGRAM = """
import os, signal, sys, time
from kaldinat.cli.main import run

def stop():
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(0.1)

class Finalised:
    __del__ = staticmethod(stop)

def in_fork_hook():
    os.register_at_fork(before=stop)
    os.fork() or os._exit(0)

def swallowed():
    try:
        stop()
    except BaseException:
        pass

def action():
    try:
        {}()
        time.sleep(20)
        print("went on")
    finally:
        time.sleep(0.05)
        print("cleaned up")

sys.exit(run("test", action))
"""


@pytest.mark.parametrize("place", ["Finalised", "in_fork_hook", "swallowed"])
def test_a_signal_stops_the_run_wherever_it_arrives(run, place):
    result = run(sys.executable, "-c", PROGRAM.format(place), fails=True)
    assert (result.returncode, result.stdout) == (128 + signal.SIGTERM, "cleaned up\n")
