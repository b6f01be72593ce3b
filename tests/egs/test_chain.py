"""A converted recipe from noisy audio to a decoded chain model, with Kaldi's programs but none of its scripts.

It shows that Kaldi's chain programs take our lattices and cleaned features. The network only learns its training set.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.fst.graphs import LATTICE
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import read_table
from kaldinat.formats.text import read_keyed
from tests.conftest import TINY
from tests.support.data_dirs import noisy_data, write_files
from tests.support.paths import lattice_walks

RUN = """\
set -euo pipefail
kaldinat make-mfcc data
kaldinat align data lang gmm ali
small=(--num-iters 4 --max-iter-inc 2 --nat-iters 2)
steps/train_lda_mllt.sh "${small[@]}" --mllt-iters 1 --dim 20 40 60 data lang ali lda
steps/align_si.sh --nj 1 data lang lda lda_ali
steps/train_sat.sh "${small[@]}" 40 60 data lang lda_ali sat
bash local/chain.sh
"""
CHAIN = """\
set -euo pipefail
steps/align_fmllr_lats.sh --nj 1 data lang sat lats
rm lats/fsts.*.gz
mkdir hires chain
cp data/{wav.scp,utt2spk,spk2utt,text} hires
compute-mfcc-feats --dither=0 --use-energy=false --num-mel-bins=40 --num-ceps=40 \\
  scp:hires/wav.scp ark,scp:hires/ark,hires/feats.scp
nat/append_cleaned_feats.sh sat data hires both

gmm-init-mono lang_chain/topo 1 chain/hmms chain/tree
convert-ali --frame-subsampling-factor=3 sat/final.mdl chain/hmms chain/tree "ark:gunzip -c lats/ali.1.gz |" ark:- |
  ali-to-phones chain/hmms ark:- ark,t:- |
  awk '{ print; print "twice-" $0, substr($0, length($1) + 1) }' | # so that the network learns to refuse more words
  chain-est-phone-lm --ngram-order=2 --no-prune-ngram-order=2 ark:- chain/phones.fst
chain-make-den-fst chain/tree chain/hmms chain/phones.fst chain/den.fst chain/norm.fst
lattice-align-phones --replace-output-symbols=true lats/final.mdl "ark:gunzip -c lats/lat.1.gz |" ark:- |
  chain-get-supervision --lattice-input=true --frame-subsampling-factor=3 chain/tree chain/hmms ark:- ark:- |
  nnet3-chain-get-egs --frame-subsampling-factor=3 --left-context=3 --right-context=3 --num-frames=60 \\
    chain/norm.fst scp:both/feats.scp ark,s,cs:- ark:chain/egs
pdfs=$(tree-info chain/tree | awk '$1 == "num-pdfs" { print $2 }')
nnet3-init - chain/0.raw <<EOF
input-node name=input dim=53
component name=norm type=BatchNormComponent dim=159
component-node name=norm component=norm input=Append(Offset(input, -3), input, Offset(input, 3))
component name=out type=NaturalGradientAffineComponent input-dim=159 output-dim=$pdfs param-stddev=0 learning-rate=0.01
component-node name=out component=out input=norm
output-node name=output input=out
EOF
for _ in {1..50}; do cat chain/egs; done | nnet3-chain-shuffle-egs ark:- ark:- |
  nnet3-chain-merge-egs --minibatch-size=8 ark:- ark:- |
  nnet3-chain-train --use-gpu=no chain/0.raw chain/den.fst ark:- chain/1.raw
nnet3-am-init chain/hmms chain/1.raw chain/final.mdl

fsttablecompose lang/L_disambig.fst lang/G.fst | fstrmsymbols lang/phones/disambig.int |
  fstcomposecontext --context-size=1 --central-position=0 chain/ilabels | fstarcsort >chain/CLG.fst
make-h-transducer chain/ilabels chain/tree chain/hmms | fsttablecompose - chain/CLG.fst |
  add-self-loops --self-loop-scale=1.0 chain/hmms - chain/HCLG.fst
nnet3-latgen-faster --frame-subsampling-factor=3 --acoustic-scale=1.0 chain/final.mdl chain/HCLG.fst \\
  scp:both/feats.scp ark:/dev/null ark,t:chain/words
"""
TOPOLOGY = """<Topology> <TopologyEntry> <ForPhones> {} </ForPhones>
<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 </State> </TopologyEntry> </Topology>
"""


def test_a_converted_recipe_reaches_a_decoded_chain_model(kaldi, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "lang", "gmm":
        shutil.copytree(TINY / name, name)
    shutil.copy("lang/phones.txt", "gmm")
    Path("lang/phones/extra_questions.int").touch()
    phones = read_model("gmm/final.mdl").transitions.topology.phones
    write_files(Path("lang_chain"), {"topo": TOPOLOGY.format(" ".join(map(str, phones)))})
    write_files(Path("local"), {"chain.sh": CHAIN})
    Path("run.sh").write_text(RUN)
    noisy_data(Path("data"))
    run("kaldinat", "convert-recipe", "run.sh")
    run("bash", "run_nat.sh")

    names = {number: word for word, number in read_keyed("lang/words.txt").items()}
    found = {key: " ".join(map(names.get, words.split())) for key, words in read_keyed("chain/words").items()}
    assert found == read_keyed("data/text")
    run("kaldinat", "enhance", "sat", "data", "cleaned")
    hires, cleaned, both = (dict(read_table(f"scp:{name}/feats.scp", MATRIX)) for name in ("hires", "cleaned", "both"))
    for key, feats in both.items():
        np.testing.assert_allclose(feats, np.hstack([hires[key], cleaned[key]]), atol=1.0)  # they are compressed


@pytest.mark.parametrize("beam", [20, 60])
def test_uncompensated_lattices_have_kaldis_phone_sequences_and_costs(kaldi, scratch, run, beam):
    scratch(f"align --compensation=none --lattices=true --final-beam={beam} --nj=1 data lang gmm lats")
    Path("text").write_text("".join(f"{key} {words}\n" for key, words in _word_ids().items()))
    scales = "--transition-scale=1.0", "--self-loop-scale=0.1"
    run("compile-train-graphs", *scales, "gmm/tree", "gmm/final.mdl", "lang/L.fst", "ark:text", "ark:graphs")
    flags = f"--beam={beam}", f"--lattice-beam={beam}", "--word-determinize=false"
    run(
        "gmm-latgen-faster",
        *flags,
        "gmm/final.mdl",
        "ark:graphs",
        "ark:add-deltas scp:data/feats.scp ark:- |",
        "ark:lat",
    )
    ours, kaldis = (_by_phones(name, beam - 1) for name in ("ark:gunzip -c lats/lat.1.gz |", "ark:lat"))
    assert len(kaldis) > 4 or beam == 20
    assert ours == pytest.approx(kaldis, abs=0.05)


def _word_ids():
    numbers = read_keyed("lang/words.txt")
    return {key: " ".join(map(numbers.get, words.split())) for key, words in read_keyed("data/text").items()}


def _by_phones(table, beam):
    """The cost of each utterance's best path with each sequence of phones, within the beam."""
    transitions = read_model("gmm/final.mdl").transitions
    costs = {}
    for key, lattice in read_table(table, LATTICE):
        walks = sorted(lattice_walks(lattice), key=lambda walk: walk.cost(0.1))
        for walk in walks:
            phones = tuple(transitions.phone_of_id[each] for each in walk.ids if transitions.is_final[each])
            if walk.cost(0.1) < walks[0].cost(0.1) + beam:
                costs.setdefault((key, walk.words, phones), walk.cost(0.1))
    return costs
