"""Decoding with a graph for each utterance, as Kaldi's clean-up steps do."""

from pathlib import Path

from kaldinat.formats.fst.graphs import FST
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.text import read_keyed


def test_each_utterance_is_decoded_with_its_own_graph(scratch):
    graphs = dict(read_table(Path("gmm/fsts.1.gz"), FST))  # each allows one transcript alone
    Path("gmm/graph/HCLG.fst").unlink()
    owners = {"f2-00": "f2-00", "f4-00": "m1-00", "m1-00": "f4-00"}
    with TableWriter("ark,scp:graphs.ark,gmm/graph/HCLG.fsts.scp", FST) as writer:
        for key, owner in owners.items():
            writer.write(key, graphs[owner])
    log = scratch("decode --beam=200 gmm/graph data gmm/decode").stderr
    texts = read_keyed("data/text")
    assert read_keyed("gmm/decode/hyp.txt") == {key: texts[owner] for key, owner in owners.items()}
    assert "m3-00" in log and "has no graph" in log
