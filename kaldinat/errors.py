"""The errors that a user can act on. Each message names the cause and the remedy."""

missing_flags: set[str] = set()  # of SHARED_FLAGS, those that the running command does not have
SHARED_FLAGS = (
    "beam",
    "retry-beam",
    "allow-partial",
    "silence-phones",
    "lda-mat",
    "adapt",
    "transform-dir",
    "compensation",
)


def advice(flag: str, remedy: str, otherwise: str = "") -> str:
    """For code that several commands share: a remedy is given only where the command has its flag."""
    assert flag in SHARED_FLAGS
    return otherwise if flag in missing_flags else remedy


class KaldinatError(Exception):
    """Bad input or a failed job. Its one message names the cause and the remedy.

    >>> try:
    ...     read_model("absent.mdl")
    ... except KaldinatError as error:
    ...     print("absent.mdl" in str(error))
    True
    """


class UtteranceError(KaldinatError):
    """A `KaldinatError` that concerns one utterance, so that a loop can name it, skip it and go on.

    >>> CompensatedModel(model).estimate(feats[:0])
    Traceback (most recent call last):
    kaldinat.errors.UtteranceError: its features are empty; check its audio
    """
