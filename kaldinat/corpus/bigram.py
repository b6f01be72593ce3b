"""An interpolated Kneser-Ney bigram, in ARPA form."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

_DISCOUNT = 0.75


def bigram_arpa(sentences: Iterable[Sequence[str]], vocabulary: Collection[str], min_count: int = 2) -> list[str]:
    """Pairs with a word outside the vocabulary are not counted, and those rarer than `min_count` back off."""
    known = {"<s>", "</s>", *vocabulary}
    followers: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for sentence in sentences:
        for first, second in pairwise(["<s>", *sentence, "</s>"]):
            if first in known and second in known:
                followers[first][second] += 1
    # One more context for each word, so that a word without counts is possible.
    contexts = Counter(known - {"<s>"})
    for counts in followers.values():
        contexts.update(counts.keys())
    all_contexts = contexts.total()
    unigrams = []
    bigrams = []
    for word in sorted(known):
        counts = followers[word]
        total = counts.total()
        kept = {second: (count - _DISCOUNT) / total for second, count in counts.items() if count >= min_count}
        back_off = 1 - sum(kept.values())
        log_prob = -99 if word == "<s>" else math.log10(contexts[word] / all_contexts)
        unigrams.append(f"{log_prob:.5f}\t{word}" + (f"\t{math.log10(back_off):.5f}" if kept else ""))
        for second, discounted in sorted(kept.items()):
            probability = discounted + back_off * contexts[second] / all_contexts
            bigrams.append(f"{math.log10(probability):.5f}\t{word} {second}")
    header = ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"]
    return [*header, "", "\\1-grams:", *unigrams, "", "\\2-grams:", *bigrams, "", "\\end\\"]
