"""The options that every program and step shares."""

from dataclasses import dataclass

from kaldinat.compensation.methods import METHODS
from kaldinat.options import checked, option


@dataclass(frozen=True)
class CompensationOptions:
    """How a model is compensated. Give the fields by name; they are checked as the commands' options are.

    >>> CompensationOptions(compensation="JUD")
    Traceback (most recent call last):
    kaldinat.errors.KaldinatError: compensation='JUD' is not valid: give one of ...
    """

    compensation: str = option("vts", "How the model is compensated; none is plain Kaldi", choices=METHODS)
    alpha: float = option(1.0, "Phase factor of the mismatch function", above=-1)
    num_classes: int = option(256, "Regression classes of JUD for a GMM with deltas", minimum=1)
    noise_iters: int = option(
        2, "EM steps on the distortion from an alignment or a first pass; 0 skips that", minimum=0
    )
    noise_init: str = option(
        "background",
        "How a distortion starts: by EM against a small mixture, or from 20 frames at each end with no channel",
        choices=("background", "edges"),
    )
    dynamic_noise_means: bool = option(False, "Estimate the means of the noise's deltas, instead of taking them as 0")
    dereverberate: bool = option(True, "Take out late reverberation, where it is evident")
    track_noise: bool = option(True, "Take out rises of the noise within an utterance, where they are evident")

    def __post_init__(self) -> None:
        checked(self)
