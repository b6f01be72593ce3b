"""The options that every program and step shares."""

from dataclasses import dataclass

from kaldinat.compensation.methods import METHODS
from kaldinat.compensation.papers import SETTINGS, with_settings
from kaldinat.errors import KaldinatError
from kaldinat.options import checked, option

# What we add to the papers' algorithm, in the order in which it acts. Each is a class in recognition/safeguards.
SAFEGUARDS = (
    "dropouts",
    "noise-tracking",
    "dereverberation",
    "priors",
    "speaker-channel",
    "clean-word",
    "silence-floor",
    "short-utterance",
    "speech-test",
)


@with_settings(SETTINGS)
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
        "How a distortion starts: by EM against a UBM, or from 20 frames at each end with no channel",
        choices=("background", "edges"),
    )
    dynamic_noise_means: bool = option(False, "Estimate the means of the noise's deltas, instead of taking them as 0")
    dereverberate: bool = option(True, "If false, leave out the safeguard dereverberation")
    track_noise: bool = option(True, "If false, leave out the safeguard noise-tracking")
    safeguards: str = option("all", f"Additions to the papers: all, none, or a list from {', '.join(SAFEGUARDS)}")
    as_published: str = option(
        "none", "Run this paper's algorithm and nothing else; it sets the other options", choices=tuple(SETTINGS)
    )

    def __post_init__(self) -> None:
        checked(self)
        if unknown := self._listed_safeguards() - set(SAFEGUARDS):
            raise KaldinatError(
                f"There is no safeguard {min(unknown)!r}: give all, none, or a list from {','.join(SAFEGUARDS)}"
            )

    @property
    def compensates(self) -> bool:
        """Whether the method is any but none."""
        return self.compensation != "none"

    @property
    def is_published(self) -> bool:
        """Whether the model is compensated as one of the papers has it."""
        return self.compensates and self.as_published != "none"

    def uses(self, safeguard: str) -> bool:
        """Whether the safeguard of this name is switched on. None is, without compensation."""
        own_flag = {"dereverberation": self.dereverberate, "noise-tracking": self.track_noise}.get(safeguard, True)
        return self.compensates and own_flag and safeguard in self._listed_safeguards()

    def _listed_safeguards(self) -> set[str]:
        return set(SAFEGUARDS if self.safeguards == "all" else self.safeguards.replace(",", " ").split()) - {"none"}
