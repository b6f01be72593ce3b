"""The options of the front end, under the names that Kaldi's configuration files use."""

from dataclasses import dataclass
from typing import ClassVar

from kaldinat.errors import KaldinatError
from kaldinat.options import checked, flag_name, option

WINDOWS = ("povey", "hamming", "hanning", "sine", "blackman", "rectangular")


@dataclass(frozen=True)
class MfccOptions:
    """Kaldi's defaults, but with C0 in place of the energy. Give the fields by name.

    >>> MfccOptions(sample_frequency=8000, dither=0).num_ceps
    13
    """

    # A file that is silent on the energy gave Kaldi features with it.
    FILE_DEFAULTS: ClassVar[dict[str, str]] = {"use-energy": "true"}

    sample_frequency: float = option(16000.0, "Samples a second", above=0)
    frame_length: float = option(25.0, "Milliseconds in a frame", above=0)
    frame_shift: float = option(10.0, "Milliseconds between frames", above=0)
    snip_edges: bool = option(True, "Keep only frames that lie wholly in the signal; otherwise reflect its ends")
    dither: float = option(1.0, "Standard deviation of the noise added to each frame")
    remove_dc_offset: bool = option(True, "Subtract each frame's mean")
    preemphasis_coefficient: float = option(0.97, "Fraction of the previous sample that is subtracted", minimum=0)
    window_type: str = option("povey", "Shape of the window", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "Constant term of the Blackman window")
    round_to_power_of_two: bool = option(True, "Pad frames with zeros to a power of two")
    num_mel_bins: int = option(23, "Number of mel filters", minimum=3)
    low_freq: float = option(20.0, "Lower edge of the first filter, in Hz", minimum=0)
    high_freq: float = option(0.0, "Upper edge of the last filter, in Hz; 0 or less counts from the Nyquist frequency")
    num_ceps: int = option(13, "Number of cepstra, C0 included", minimum=1)
    cepstral_lifter: float = option(22.0, "Length of the sine lifter; 0 for none")
    use_energy: bool = option(False, "Replace C0 by the log energy, which is compensated a little less well")
    raw_energy: bool = option(True, "Take the energy before pre-emphasis and windowing")
    energy_floor: float = option(0.0, "Least energy")
    htk_compat: bool = option(False, "Put C0 last, and scale it as HTK does")
    allow_downsample: bool = option(False, "Resample audio that has a higher rate")
    allow_upsample: bool = option(False, "Resample audio that has a lower rate")
    channel: int = option(-1, "Channel to take, from 0; -1 takes the first and warns if there are more", minimum=-1)
    min_duration: float = option(0.0, "Skip utterances shorter than this many seconds")
    subtract_mean: bool = option(False, "Subtract each utterance's mean from its features")
    vtln_warp: float = option(1.0, "Factor that warps the frequency axis", above=0)
    vtln_low: float = option(100.0, "Lower knee of the warp, in Hz")
    vtln_high: float = option(-500.0, "Upper knee of the warp, in Hz; below 0 counts from the Nyquist frequency")
    max_feature_vectors: int = option(-1, "Accepted and ignored")
    debug_mel: bool = option(False, "Accepted and ignored")
    output_format: str = option("kaldi", "Format of the features", choices=("kaldi",))

    def __post_init__(self) -> None:
        checked(self)
        for name, value in vars(self).items():
            if isinstance(value, float) and not abs(value) <= 1e6:
                raise KaldinatError(f"--{flag_name(name)}={value:g} is out of range: give a value of at most a million")
        if not self.num_ceps <= self.num_mel_bins <= 1024:
            raise KaldinatError(
                f"--num-ceps={self.num_ceps} does not fit --num-mel-bins={self.num_mel_bins}: "
                "give at least as many bins as cepstra, and at most 1024"
            )


@dataclass(frozen=True)
class CmvnOptions:
    norm_means: bool = option(True, "Subtract each speaker's mean")
    norm_vars: bool = option(False, "Divide by each speaker's standard deviation, which cannot be compensated")
    skip_dims: str = option("", "Dimensions to leave as they are, such as 0:1")

    def __post_init__(self) -> None:
        if self.norm_vars and not self.norm_means:
            raise KaldinatError("As in Kaldi, --norm-vars=true needs the means normalised too: give --norm-means=true")


@dataclass(frozen=True)
class DeltaOptions:
    delta_order: int = option(2, "Number of dynamic streams", minimum=0)
    delta_window: int = option(2, "Frames on each side of a delta's regression", minimum=1)

    def __post_init__(self) -> None:
        if self.delta_order * self.delta_window > 100:
            raise KaldinatError(
                "--delta-order times --delta-window is above 100 frames: lower them (both default to 2)"
            )
