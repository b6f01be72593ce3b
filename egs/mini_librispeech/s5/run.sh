#!/usr/bin/env bash
# Read speech in noise and rooms, from the download to RESULTS, with no Kaldi needed. README.md describes the stages.
set -euo pipefail

stage=0
stop_stage=99
nj=0            # jobs; 0 is one per core
work=           # where to write; by default this folder
quick=false     # a few speakers, small models and few iterations: a check that everything runs
norm_means=true # normalise means by speaker; with false, each utterance stands alone
with_mmi=false  # also train by MMI, ours and Kaldi's, which takes hours
plan=           # another mixing plan than conf/plan.tsv
# Local copies, instead of downloads.
librispeech= # train-clean-5
books=       # a folder of .txt files, for the bigram
rooms=       # IR-Library
cmudict=
an4= # for babble
blanket=

recipe=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=egs/common/functions.sh
. "$recipe/common/functions.sh"
# shellcheck source=egs/common/sources.sh
. "$recipe/common/sources.sh"
inputs="librispeech books rooms cmudict an4 blanket"
parse_options "stage stop_stage nj work quick norm_means with_mmi plan $inputs" "$@"
# shellcheck disable=SC2086
make_absolute $inputs
choose_plan
enter_work_folder "$recipe" "$work"

apart=(test_R test_V) lm_weight=15 left_out="tri_multi/vts nat_clean 5 6 7 8 nat_multi/speaker nat_sat_mmi/utterance 11"
$with_mmi || left_out+=" 10 kaldi_mmi"
if $quick; then
  every_train=10 every_test=8 sets=test_D leaves=200 gaussians=400
  decode_options=(--acwt 0.067 --beam 8 --max-active 500 --lattice-beam 2)
  mono=(--num-iters 6 --totgauss 200) triphones=(--num-iters 3)
else
  every_train=1 every_test=1 sets='test_*' leaves=2000 gaussians=15000
  decode_options=(--acwt 0.067 --beam 13 --max-active 3000 --lattice-beam 4)
  mono=(--num-iters 25 --realign-iters "1 2 3 4 5 6 8 10 14 18 22")
  triphones=(--num-iters 22 --realign-iters "8 15" --max-iter-inc 16)
fi
mmi=(--lattice-beam 4)
kaldi_norms=([alone]=cmvn [speaker]=cmvn) kaldi_scales=0.1 kaldi_training=("${triphones[@]}")
kaldi_lattices=(--acwt 0.083 --beam 11 --max-active 2000 --lattice-beam 4)

if stage 0 "data"; then
  if [ -z "$librispeech" ]; then
    common/download_archive.sh https://www.openslr.org/resources/31/train-clean-5.tar.gz "${librispeech:=downloads/librispeech}"
  fi
  if [ -z "$books" ]; then
    books=downloads/books
    while read -r name commit; do
      common/download.sh "https://github.com/GITenberg/$name" "$commit" "$books/$name" "${name##*_}.txt"
    done <conf/books.tsv
  fi
  get_cmudict
  prepared=data/source/local
  python3 -m local.prepare_librispeech "$librispeech" "$plan" "$cmudict" "$books" $prepared
  make_rooms
  copy_folder data/rooms/test $prepared/rooms
  make_noises $prepared/noises
  python3 -m common.mix "$plan" $prepared data/source
  take_sets data/source $every_train $every_test "$sets"
  kaldinat prepare-lang --silence-phones SIL:SPN $prepared/lexicon.txt $prepared/bigram.arpa data/lang
  write_origin "Mini LibriSpeech, mixed with noise by $plan"
fi

if stage 1 "features"; then make_features; fi

if stage 2 "baselines, trained on clean and on multi-condition speech"; then
  options=(--nj "$nj" --cmd "$train_cmd" "--cmvn-opts=--norm-means=$norm_means")
  local/shortest.sh 400 data/train_clean data/short
  kaldinat train-mono "${options[@]}" "${mono[@]}" data/short data/lang exp/mono
  # Mixing keeps ids and times, so the clean speech's alignments start both systems.
  kaldinat align --nj "$nj" --cmd "$train_cmd" --compensation none data/train_clean data/lang exp/mono exp/mono_ali
  for style in clean multi; do
    train_triphones $style exp/mono_ali "${options[@]}" "${triphones[@]}"
    decode exp/tri_$style/graph data exp/tri_$style/decode --compensation none
  done
fi

# shellcheck source=egs/common/methods.sh
. common/methods.sh
# shellcheck source=egs/common/kaldi_baselines.sh
. common/kaldi_baselines.sh
# shellcheck source=egs/common/lda_and_sat.sh
. common/lda_and_sat.sh
# shellcheck source=egs/common/rooms.sh
. common/rooms.sh
write_results
