"""The errors that a user can act on. Each message names the cause and the remedy."""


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
