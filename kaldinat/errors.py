"""The errors that a user can act on. Each message names the cause and the remedy."""


class KaldinatError(Exception):
    """Bad input or a failed job: ends the run with one message and a non-zero exit."""


class UtteranceError(KaldinatError):
    """A fault in one utterance: loops name it, skip it and go on."""
