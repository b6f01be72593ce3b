"""The sentences of a book, for a language model."""

import re
from collections.abc import Iterator

_TITLES = {"MR": "MISTER", "MRS": "MISSUS", "DR": "DOCTOR", "ST": "SAINT"}


def book_sentences(text: str) -> Iterator[list[str]]:
    """In the spelling of LibriSpeech's transcripts, without Project Gutenberg's header and licence."""
    text = re.split(r"\*\*\* ?START OF TH.*", text, maxsplit=1)[-1]
    text = re.split(r"\*\*\* ?END OF TH|End of (?:the )?Project Gutenberg", text, maxsplit=1)[0]
    text = text.upper().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    text = re.sub(rf"\b({'|'.join(_TITLES)})\b\.?", lambda title: _TITLES[title[1]], text)
    for sentence in re.split(r"[.!?]|\n\s*\n", text):
        if words := re.findall(r"\w+(?:'\w+)*", sentence.replace("_", "")):
            yield words
