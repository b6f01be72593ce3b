"""Fuzz the parsers with atheris: any bytes must give a value or a KaldinatError, with no warning.

Usage: python tools/fuzz_parsers.py [--only=NAME,NAME] [libFuzzer's options, such as -max_total_time=120]

An input's first byte picks the parser. One that fails is saved as crash-* in the working directory; pass that
file's name to run it again. Script files are left out, because their lines may be commands.
"""

import gzip
import io
import random
import re
import struct
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import atheris
import numpy as np
import soundfile

with atheris.instrument_imports(include=["kaldinat"]):
    from kaldinat.directories.data import DataDir
    from kaldinat.enhancement.stereo_file import read_stereo_model
    from kaldinat.errors import KaldinatError
    from kaldinat.features.mfcc import compute_mfcc
    from kaldinat.features.options import MfccOptions
    from kaldinat.formats import codecs, text
    from kaldinat.formats.audio import read_audio
    from kaldinat.formats.fst.graphs import FST, LATTICE, read_fst
    from kaldinat.formats.lexicon import read_lexicon
    from kaldinat.formats.models.acoustic import read_model, write_model
    from kaldinat.formats.models.gmm_stats import read_gmm_accumulator
    from kaldinat.formats.models.sgmm import read_ubm
    from kaldinat.formats.models.sgmm_stats import read_sgmm_accumulator
    from kaldinat.formats.models.tree import read_tree
    from kaldinat.formats.tables import TableWriter, read_table
    from kaldinat.options import build_options, option_fields, parse_config

TINY = Path(__file__).parent.parent / "tests" / "data" / "tiny"

# Kaldi's own models are too large for mutations to hit their structure often.
TRANSITIONS = b"""<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State> </TopologyEntry> </Topology>
<Triples> 1 1 0 0 </Triples> <LogProbs> [ 0 -0.7 -0.7 ] </LogProbs> </TransitionModel> """
GMMS = b"<DIMENSION> 1 <NUMPDFS> 1 <DiagGMM> <WEIGHTS> [ 1 ] <MEANS_INVVARS> [ 2 ] <INV_VARS> [ 3 ] </DiagGMM> "
UBM = b"<FullGMM> <WEIGHTS> [ 1 ] <MEANS_INVCOVARS> [ 1 2 ] <INV_COVARS> [ 2 1 2 ] </FullGMM> "
SGMM = b"""<SGMM> <NUMSTATES> 1 <DIMENSION> 2 <NUMGAUSS> 1 <FULL_UBM> %s <SigmaInv> [ 2 1 2 ] <M> [ 1 ; 2 ]
<N> [ 1 ; 2 ] <w> [ 1 ] <u> [ 1 ] <PDF2GROUP> [ 0 ] <v> [ 1 ; 2 ] <c> [ 0.5 0.5 ] </SGMM> """
GMM_STATS = b"""[ 0 1 1 ] <NUMPDFS> 1 <GMMACCS> <VECSIZE> 1 <NUMCOMPONENTS> 1 <FLAGS> 15 <OCCUPANCY> [ 2 ]
<MEANACCS> [ 1 ] <DIAGVARACCS> [ 1 ] </GMMACCS> <total_like> -3 <total_frames> 2 """
NAT_STATS = b"[ 0 1 1 ] <KaldinatVersion> 1 <Origin> a b c <NatStats> 1 1 1 [ 1 1 1 1 1 ] </NatStats> <total_like> -3 "
SGMM_STATS = b"""<SGMMACCS> <NUMPDFS> 1 <NUMGROUPS> 1 <NUMGaussians> 1 <FEATUREDIM> 1 <PHONESPACEDIM> 1
<SPKSPACEDIM> 0 <Y> [ 1 ] <S> [ 1 ] <y> [ 1 ] <gamma> [ 1 ] <gamma_c> [ 1 ] <total_like> -3 </SGMMACCS> """
STEREO = b"""<KaldinatStereo> <Version> 1 <MeanWindow> 0 <NoisyMean> [ 1 ] <Noisy> %s <Cross> %s <Biases> [ 1 ]
<Rotations> 1 [ 1 ] [ 1 ] </KaldinatStereo> """

NUMBER = re.compile(rb"-?[0-9][0-9.e+-]*")
TEXT_EXTREMES = b"nan inf -inf 1e39 3e38 -3e38 1e308 1e-44 1e-320 -1 0 1 2 999 2147483647 4294967296".split()
BINARY_EXTREMES = [
    *(struct.pack("<i", value) for value in (-(2**31), -1, 0, 1, 2, 999, 2**26, 2**31 - 1, 0x7F800001)),
    *(struct.pack("<f", value) for value in (np.nan, np.inf, -np.inf, 3e38, -3e38, 999)),
]

Target = tuple[Callable[[Path], object], list[bytes]]  # a parser and its seeds


def tiny(*names: str) -> list[bytes]:
    contents = [(TINY / name).read_bytes() for name in names]
    return [gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content for content in contents]


def table(scratch: Path, codec: codecs.Codec[Any], archives: list[bytes]) -> Target:
    """Seeded with the first entry of each archive: as it is stored, and in both forms."""
    seeds = [archive[:2000] for archive in archives]
    for archive in archives:
        scratch.write_bytes(archive)
        key, value = next(read_table(scratch, codec))
        for mode in "bt":
            with TableWriter(f"ark,{mode}:{scratch}", codec) as writer:
                writer.write(key, value)
            seeds.append(scratch.read_bytes()[:4000])
    return lambda path: list(read_table(path, codec)), seeds


def model(scratch: Path, text_form: bytes) -> Target:
    scratch.write_bytes(text_form)
    write_model(scratch, read_model(scratch))
    return lambda path: read_model(path).transitions.scaled_costs(1, 0.1), [text_form, scratch.read_bytes()]


def audio_seed(container: str, subtype: str) -> bytes:
    stream = io.BytesIO()
    soundfile.write(stream, np.sin(np.arange(40.0)), 16000, subtype, format=container)
    return stream.getvalue()


def front_end(path: Path) -> object:
    return compute_mfcc(np.arange(500), build_options(MfccOptions, parse_config(text.read_lines(path), "the input")))


def targets(scratch: Path) -> dict[str, Target]:
    archive = partial(table, scratch)
    matrices = [*tiny("tables/cm.ark", "tables/cm2.ark", "tables/cm3.ark"), b"a [ 1 2\n3 4 ]\n"]
    settings = [f"--{flag}={field.default}\n" for flag, field in option_fields(MfccOptions).items()]
    return {
        "matrices": archive(codecs.MATRIX, matrices),
        "vectors": archive(codecs.VECTOR, [b"a [ 1 2 ]\n"]),
        "alignments": archive(codecs.INT_VECTOR, [b"a 1 2\n", gzip.compress(b"a 3\n")]),
        "selections": archive(codecs.INT_VECTOR_VECTOR, [b"a 1 2 ; 3 ;\n"]),
        "posteriors": archive(codecs.POSTERIOR, [b"a [ 1 0.5 2 0.5 ] [ ]\n"]),
        "graphs": archive(FST, [b"a " + graph for graph in tiny("lang/G.fst", "lang/L.fst")]),
        "lattices": archive(LATTICE, tiny("gmm/lat.1.gz")),
        "fst": (read_fst, tiny("lang/G.fst", "gmm/graph/HCLG.fst")),
        "gmm": model(scratch, TRANSITIONS + GMMS),
        "sgmm": model(scratch, TRANSITIONS + SGMM % UBM),
        "ubm": (read_ubm, [UBM]),
        "tree": (read_tree, tiny("gmm/mono.tree", "gmm/tree.txt")),
        "gmm-stats": (read_gmm_accumulator, [GMM_STATS, NAT_STATS]),
        "sgmm-stats": (read_sgmm_accumulator, [b"[ 0 1 1 ] " + SGMM_STATS]),
        "stereo": (read_stereo_model, [STEREO % (GMMS, GMMS)]),
        "audio": (read_audio, [audio_seed(*kind.split()) for kind in ("WAV PCM_16", "WAV FLOAT", "NIST PCM_16")]),
        "symbols": (text.read_symbols, [*tiny("lang/words.txt"), "é 1".encode("utf-16")]),
        "lexicon": (read_lexicon, tiny("lang/lexicon.txt")),
        "segments": (lambda path: DataDir(path.parent).segments, [b"a r 0.5 -1\nb r 0 2 1\n"]),
        "mfcc-config": (front_end, ["".join(settings).encode(), b"--vtln-warp=0.9 --snip-edges=false # a\n"]),
    }


def mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Most changes of single bytes only break a token, so two times in three put in extreme numbers instead."""
    rng = random.Random(seed)
    if len(data) < 2 or rng.random() < 1 / 3:
        return bytes(atheris.Mutate(data, max_size))
    for _ in range(rng.randint(1, 2)):
        if b"\0" not in data[1:] and (numbers := list(NUMBER.finditer(data, 1))):
            start, stop = rng.choice(numbers).span()
            data = data[:start] + rng.choice(TEXT_EXTREMES) + data[stop:]
        else:
            start = rng.randrange(1, len(data))
            data = data[:start] + rng.choice(BINARY_EXTREMES) + data[start + 4 :]
    return data[:max_size]


def main() -> None:
    only = [name for word in sys.argv if word.startswith("--only=") for name in word[7:].split(",")]
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        scratch, corpus = Path(folder, "segments"), Path(folder, "corpus")
        corpus.mkdir()
        chosen = [target for name, target in targets(scratch).items() if name in only or not only]
        for index, (_, seeds) in enumerate(chosen):
            for number, seed in enumerate(seeds):
                (corpus / f"{index}.{number}").write_bytes(bytes([index]) + seed)

        def parse(data: bytes) -> None:
            scratch.unlink()  # quicker than truncating, which some file systems flush
            scratch.write_bytes(data[1:])
            with suppress(KaldinatError):
                chosen[sum(data[:1]) % len(chosen)][0](scratch)

        replay = any(not word.startswith("-") for word in sys.argv[1:])
        limits = ["-max_len=4096", "-timeout=10", "-rss_limit_mb=1024"]
        atheris.Setup(
            [sys.argv[0], *limits, *sys.argv[1:], *([] if replay else [str(corpus)])], parse, custom_mutator=mutate
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
