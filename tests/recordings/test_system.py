import av
import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from kaldinat import CompensationOptions, KaldinatError, SpeechSystem, UtteranceError
from kaldinat.formats import audio_blocks
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.tables import read_table
from kaldinat.search.alignments import phone_starts
from tests.conftest import TINY
from tests.support.corpora import LEXICON, TEXT, long_recording, mfa_zip, tiny_model
from tests.support.data_dirs import KEYS, tiny_samples

WAV = TINY / "data/wav/m1-00.wav"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return tiny_model(tmp_path_factory.mktemp("exp") / "tri")


@pytest.fixture(scope="module")
def system(model):
    return SpeechSystem(model, LEXICON)


def times(transcript):
    return np.array([(word.start, word.end) for word in transcript.words])


@pytest.mark.parametrize("form", ["directory", "zip"])
def test_uncompensated_phones_start_where_kaldis_do(model, tmp_path, form):
    path = model if form == "directory" else mfa_zip(tmp_path / "m.zip")
    plain = SpeechSystem(path, LEXICON, options=CompensationOptions("none"), refine_boundaries=False)
    transitions = plain._model.transitions
    for key, alignment in read_table(TINY / "gmm/realigned.txt", INT_VECTOR):
        starts = phone_starts(transitions, alignment)
        words = plain.align(TINY / f"data/wav/{key}.wav", TEXT[key]).words
        found = [phone.start for word in words for phone in word.phones]
        frames = starts[transitions.phone_of_id[alignment[starts]] > 1]
        assert found == pytest.approx(0.01 * frames + 0.0075)  # between the centres of two windows of 25 ms


def test_any_form_of_the_audio_gives_the_same_times(system, tmp_path, monkeypatch):
    samples, expected = tiny_samples("m1-00"), times(system.align(WAV, "five four"))
    high = resample_poly(samples / 32768, 441, 160)
    soundfile.write(tmp_path / "stereo.flac", np.column_stack([high, high]), 44100, "PCM_24")
    soundfile.write(tmp_path / "a.mp3", high, 44100)
    with av.open(tmp_path / "a.m4a", "w") as container:
        stream = container.add_stream("aac", 44100, layout="mono")
        frame = av.AudioFrame.from_ndarray(high[None].astype(np.float32), "fltp", "mono")
        frame.sample_rate, frame.pts = 44100, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    forms = [(samples, 16000), (samples / 32768, 16000), (1.0 * samples, 16000), (samples.astype("i4") << 16, 16000)]
    forms += [(high[:, None], 44100), *((tmp_path / name, None) for name in ("stereo.flac", "a.mp3", "a.m4a"))]
    for audio, rate in forms:
        np.testing.assert_allclose(times(system.align(audio, "five four", rate)), expected, atol=0.035)
    monkeypatch.setattr(audio_blocks, "_SHORT", 100)
    np.testing.assert_allclose(times(system.align(tmp_path / "stereo.flac", "five four")), expected, atol=0.035)


def test_a_wrong_word_has_the_lowest_confidence(system):
    right, wrong = system.align(WAV, "five four"), system.align(WAV, "five three")
    assert wrong.score < 0.25 < right.score
    assert wrong.words[1].confidence < wrong.words[0].confidence


def test_an_unknown_word_keeps_its_spelling(system, caplog):
    assert system.align(WAV, "Five, fourish!").text == "five fourish"
    assert "1 of the 2 words are not in the dictionary, such as fourish" in caplog.text


def test_a_long_recording_is_transcribed_with_its_times(system, tmp_path, rng):
    keys = rng.choice(KEYS, 60).tolist()
    starts = long_recording(tmp_path / "long.wav", keys)
    transcript = system.transcribe(tmp_path / "long.wav")
    assert transcript.text == " ".join(TEXT[key] for key in keys)
    assert (starts.searchsorted(times(transcript).mean(axis=1)) - 1).tolist() == np.repeat(range(60), 2).tolist()


@pytest.mark.parametrize("count", [14, 70])  # shorter than a segment, and longer
@pytest.mark.parametrize("lacking", ["the transcript", "the audio"])
def test_a_missing_utterance_is_marked_and_drags_nothing(system, tmp_path, rng, count, lacking):
    keys, middle = rng.choice(["f2-00", "f4-00"], count).tolist(), count // 2
    longer = keys[:middle] + ["five"] * 8 + keys[middle:]
    spoken, written = (longer, keys) if lacking == "the transcript" else (keys, longer)
    starts = long_recording(tmp_path / "long.wav", spoken, noise=30)
    transcript = system.align(tmp_path / "long.wav", " ".join(TEXT[key] for key in written))
    assert transcript.text.upper() == " ".join(TEXT[key] for key in keys)
    homes = [number for number, key in enumerate(spoken) if key != "five"]
    assert (starts.searchsorted(times(transcript).mean(axis=1)) - 1).tolist() == np.repeat(homes, 2).tolist()
    ((start, _, label),) = transcript.notes
    assert label.startswith(f"not in {lacking}") and abs(start - starts[middle]) < 0.3 and transcript.score == 0


def test_a_model_without_a_graph_takes_a_language_model(tmp_path):
    (tmp_path / "lm").write_text(
        "\\data\\\nngram 1=5\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 FIVE\n-1 FOUR\n-1 TWO\n\n\\end\\\n"
    )
    with pytest.raises(KaldinatError, match="no decoding graph"):
        SpeechSystem(mfa_zip(tmp_path / "m.zip")).transcribe(WAV)
    assert SpeechSystem(tmp_path / "m.zip", LEXICON, language_model=tmp_path / "lm").transcribe(WAV).text == "FIVE FOUR"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda system: system.transcribe(np.zeros(9000)), KaldinatError, "give their rate"),
        (lambda system: system.transcribe(np.zeros((2, 9000)), 16000), KaldinatError, "shape"),
        (lambda system: system.transcribe(None, 16000), KaldinatError, "give a file's name"),
        (lambda system: system.transcribe(np.zeros(0), 16000), UtteranceError, "less audio than one frame"),
        (lambda system: system.transcribe(np.full(9000, np.nan), 16000), UtteranceError, "not finite"),
        (lambda system: system.transcribe("absent.wav"), UtteranceError, "absent.wav is not a file"),
        (lambda system: system.transcribe(LEXICON), UtteranceError, "Cannot read"),
        (lambda system: system.transcribe(WAV, beam=-1), KaldinatError, "beam=-1 is too small"),
        (lambda system: system.transcribe_speaker(WAV), KaldinatError, "give a list"),
        (lambda system: system.align(WAV, ["five"]), KaldinatError, "give a string"),
        (lambda system: system.align(WAV, "..."), UtteranceError, "no words"),
        (lambda system: system.align(WAV, "one two three " * 40), UtteranceError, "do not fit"),
        (lambda system: system.align(WAV, "un deux trois quatre"), KaldinatError, "language"),
        (lambda system: SpeechSystem("absent"), KaldinatError, "no model at"),
        (lambda system: SpeechSystem(3), KaldinatError, "path is of the type int"),
    ],
)
def test_bad_arguments_are_explained(system, call, error, message):
    with pytest.raises(error, match=message):
        call(system)
