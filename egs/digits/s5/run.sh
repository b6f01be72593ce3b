#!/usr/bin/env bash
# Single digits in noise, from the download to RESULTS by SNR, with no Kaldi needed. README.md describes the stages.
set -euo pipefail

stage=0
stop_stage=99
nj=0            # jobs; 0 is one per core
work=           # where to write; by default this folder
quick=false     # half the speakers, small models and few iterations: a check that everything runs
norm_means=true # normalise means by speaker; with false, each utterance stands alone
plan=           # another mixing plan than conf/plan.tsv
# Local copies, instead of downloads.
fsdd=
cmudict=
an4= # for babble
blanket=

recipe=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=egs/common/functions.sh
. "$recipe/common/functions.sh"
# shellcheck source=egs/common/sources.sh
. "$recipe/common/sources.sh"
parse_options "stage stop_stage nj work quick norm_means plan fsdd cmudict an4 blanket" "$@"
make_absolute fsdd cmudict an4 blanket
choose_plan
enter_work_folder "$recipe" "$work"

set_order="test_clean test_20dB test_10dB test_5dB test_0dB test_-5dB"
left_out="tri_multi/vts nat_clean 5 6 7 8 11" mmi_word_loop=true
kaldi_norms=([alone]="none cmn cmvn" [speaker]="cmn cmvn")
if $quick; then
  every=2 sets=test_10dB leaves=80 gaussians=200
  mono=(--num-iters 6 --totgauss 150) triphones=(--num-iters 3)
else
  every=1 sets='test_*' leaves=120 gaussians=900
  mono=() triphones=()
fi

if stage 0 "data"; then
  from_github fsdd Jakobovski/free-spoken-digit-dataset 26eb9aaf76e81b692f806f9140c2d2777410d7a1
  get_cmudict
  prepared=data/source/local
  python3 -m local.prepare_digits "$fsdd" "$cmudict" $prepared
  make_noises $prepared/noises
  python3 -m common.mix "$plan" $prepared data/source
  take_sets data/source $every $every "$sets"
  kaldinat prepare-lang $prepared/lexicon.txt $prepared/word_loop.arpa data/lang
  write_origin "The Free Spoken Digit Dataset, mixed with noise by $plan"
fi

if stage 1 "features"; then make_features; fi

if stage 2 "baselines, trained on clean and on multi-condition speech"; then
  options=(--nj "$nj" --cmd "$train_cmd" "--cmvn-opts=--norm-means=$norm_means")
  for style in clean multi; do
    kaldinat train-mono "${options[@]}" "${mono[@]}" data/train_$style data/lang exp/mono_$style
    train_triphones $style exp/mono_$style "${options[@]}" "${triphones[@]}"
    decode exp/tri_$style/graph data exp/tri_$style/decode --compensation none
  done
fi

# shellcheck source=egs/common/methods.sh
. common/methods.sh
# shellcheck source=egs/common/kaldi_baselines.sh
. common/kaldi_baselines.sh
# shellcheck source=egs/common/lda_and_sat.sh
. common/lda_and_sat.sh
write_results
