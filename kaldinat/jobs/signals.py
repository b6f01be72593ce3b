"""A request to stop unwinds the stack, whenever it comes."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_REPEAT_SECONDS = 0.01


class Stopped(BaseException):
    """Unwinds the stack, so that unfinished outputs are removed and jobs are stopped. It holds the signal."""


@contextmanager
def stoppable() -> Iterator[None]:
    """After a signal, the block ends in Stopped.

    Python drops an exception that is raised in a fork hook, a finaliser or a callback from C, and a library may turn
    it into another. So a timer raises it again until it is seen to unwind.
    """
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        signal.signal(signal.SIGALRM, insist)
        signal.setitimer(signal.ITIMER_REAL, _REPEAT_SECONDS, _REPEAT_SECONDS)
        raise Stopped(number)

    def insist(_number: int, _frame: object) -> None:
        error = sys.exception()
        while error and not isinstance(error, Stopped):
            error = error.__context__
        if not error:
            raise Stopped(received[0])

    def report(unraisable: Any) -> None:
        if not received:
            sys.__unraisablehook__(unraisable)

    sys.unraisablehook = report
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, stop)
    try:
        yield
    finally:
        if received:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise Stopped(received[0])


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A request to stop waits for the end of the block."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (*_STOP_SIGNALS, signal.SIGALRM))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def accept_stops() -> None:
    """For a process that was forked within `uninterrupted`."""
    signal.pthread_sigmask(signal.SIG_UNBLOCK, (*_STOP_SIGNALS, signal.SIGALRM))
