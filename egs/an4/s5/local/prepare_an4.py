"""List AN4's recordings and transcripts for the mixer, and write its lexicon and a word loop.

Usage: python3 -m local.prepare_an4 <an4> <out>
"""

from pathlib import Path

from common.language import read_sphinx_dictionary, write_lexicon, write_word_loop
from common.script import require, run, write_lines


def main(an4: Path, out: Path) -> None:
    etc = require(an4 / "etc/an4.dic", "give a checkout of AN4 with --an4").parent
    recordings, text = [], []
    for part in ("train", "test"):
        paths = (an4.resolve() / f"wav/{name}.wav" for name in (etc / f"an4_{part}.fileids").read_text().split())
        lines = (line.split() for line in (etc / f"an4_{part}.transcription").read_text().splitlines())
        transcripts = {name.strip("()"): [word for word in words if word[0] != "<"] for *words, name in lines}
        for path in paths:
            key = f"{path.parent.name}-{path.name.partition('-')[0]}"  # an251-fash-b becomes fash-an251
            recordings.append(f"{key} {path}")
            text.append(" ".join([key, *transcripts[path.stem]]))
    write_lines(out / "speech/wav.scp", sorted(recordings))
    write_lines(out / "speech/text", sorted(text))
    lexicon = read_sphinx_dictionary(etc / "an4.dic")
    write_lexicon(out / "lexicon.txt", lexicon, lexicon)
    write_word_loop(out / "word_loop.arpa", lexicon)


if __name__ == "__main__":
    run(main, __doc__)
