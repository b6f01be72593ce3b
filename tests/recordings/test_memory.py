import gc

import pytest

from kaldinat import SpeechSystem
from tests.conftest import TINY
from tests.support.corpora import LEXICON, mfa_zip, tiny_model


@pytest.mark.parametrize("kind", ["deltas", "sat"])
def test_a_loop_leaves_nothing_to_the_garbage_collector(tmp_path, kind):
    """It counts objects and not bytes, so arrays in a cycle would pile up."""
    model = tiny_model(tmp_path / "model")
    system = SpeechSystem(model if kind == "deltas" else mfa_zip(tmp_path / "m.zip"), LEXICON, graph=model / "graph")

    def work():
        system.transcribe(TINY / "data/wav/m1-00.wav")
        system.align(TINY / "data/wav/m1-00.wav", "five four")

    work()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        work()
        gc.collect()
        assert [each for each in gc.garbage if type(each).__module__.startswith("kaldinat")] == []
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
