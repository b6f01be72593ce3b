"""The audio of a data directory's utterances."""

from kaldinat.arrays import Floats
from kaldinat.directories.data import DataDir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.audio import Audio, read_audio
from kaldinat.formats.streams import is_pipe
from kaldinat.log import logger

_MAX_OVERSHOOT = 0.5  # seconds by which a segment may pass the end of its recording, as in Kaldi


class UtteranceAudio:
    """Called with a key, gives that utterance's samples (one channel) and their rate."""

    def __init__(self, data: DataDir, channel: int = -1, warn: bool = True) -> None:
        """A channel of -1 takes the first, with a warning if there are more."""
        if not data.wav_scp or not data.segments:
            raise KaldinatError(f"{data.path} lists no audio: fill in wav.scp, and segments if it is used")
        self._data = data
        self._channel = channel
        self._latest: tuple[str, Audio] | None = None
        self._warn = warn

    def _recording(self, key: str) -> Audio:
        if self._latest is None or self._latest[0] != key:
            location = self._data.wav_scp.get(key)
            if not location:
                raise UtteranceError(f"{self._data.path / 'wav.scp'} gives no audio for {key}; add it")
            self._latest = None
            try:
                self._latest = key, read_audio(_unquoted(location))
            except KaldinatError as error:
                raise type(error)(f"Recording {key} of {self._data.path / 'wav.scp'}: {error}") from None
        return self._latest[1]

    def is_ambiguous(self, key: str) -> bool:
        """Whether the utterance has several channels and none was chosen."""
        segment = self._data.segments[key]
        return self._channel < 0 and segment.channel is None and self._recording(segment.recording).samples.shape[1] > 1

    def __call__(self, key: str) -> tuple[Floats, int]:
        segment = self._data.segments.get(key)
        if segment is None:
            listing = self._data.path / ("segments" if self._data.has("segments") else "wav.scp")
            raise UtteranceError(f"it is not in {listing}; add it")
        audio = self._recording(segment.recording)
        length, channels = audio.samples.shape
        channel = self._channel if segment.channel is None else segment.channel
        if channel >= channels:
            raise UtteranceError(f"its recording has no channel {channel}; channels count from 0")
        if self._warn and self.is_ambiguous(key):
            logger.warning("%s has %d channels; using the first (choose with --channel in mfcc.conf)", key, channels)
            self._warn = False
        duration = length / audio.rate
        end = duration if segment.end is None else segment.end
        if segment.start > duration or end > duration + _MAX_OVERSHOOT:
            raise UtteranceError(f"it lies beyond the end of its recording, at {duration:.2f} s; correct segments")
        first, last = (int(seconds * audio.rate + 0.5) for seconds in (segment.start, end))
        return audio.samples[first:last, max(channel, 0)].copy(), audio.rate


def _unquoted(location: str) -> str:
    """People put quotes around paths with spaces."""
    quoted = len(location) > 2 and location[0] == location[-1] in "'\"" and not is_pipe(location[1:-1])
    return location[1:-1] if quoted else location
