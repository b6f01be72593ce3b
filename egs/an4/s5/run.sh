#!/usr/bin/env bash
# AN4 in noise, from the download to RESULTS, with no Kaldi needed. README.md describes the stages.
set -euo pipefail

stage=0
stop_stage=99
nj=0             # jobs; 0 is one per core
work=            # where to write; by default this folder
quick=false      # a few speakers, small models and few iterations: a check that everything runs
norm_means=false # normalise means by speaker
an4=             # a local copy of AN4, instead of a download
blanket=         # a local copy of Blanket, for its noises
rooms=           # a local copy of IR-Library. With --benchmark there are no rooms unless it is given
benchmark=       # the ready-made AN4-noisy folder, instead of both
data=            # or a folder of data directories: train_clean, train_multi and test_*
lang=            # with --data: a lang directory that has G.fst
baselines=       # a folder of lang, tri_clean and tri_multi, trained on these data, to use instead of training them

recipe=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=egs/common/functions.sh
. "$recipe/common/functions.sh"
# shellcheck source=egs/common/sources.sh
. "$recipe/common/sources.sh"
parse_options "stage stop_stage nj work quick norm_means an4 blanket rooms benchmark data lang baselines" "$@"
make_absolute an4 blanket rooms benchmark data lang baselines
lang=${lang:-${baselines:+$baselines/lang}}
enter_work_folder "$recipe" "$work"

apart=(test_E test_R) lm_weight=10 mmi_word_loop=true
mmi_decoding=(--word-ins-penalty 2) # chosen on speakers held out of the training set
# shellcheck source=egs/an4/s5/local/sizes.sh
. local/sizes.sh

# make_test_in_rooms <noises>: set A in the test rooms, once in each noise, which is faint.
make_test_in_rooms() {
  make_rooms
  kaldinat corrupt --nj "$nj" --rooms data/rooms/test --noises "$1" --each-noise true --min-snr 20 --max-snr 30 \
    data/source/test_A data/source/test_R
}

if stage 0 "data"; then
  if [ -n "$data" ]; then
    [ -n "$lang" ] || fail "--data needs --lang, a lang directory with G.fst"
    origin="Data directories given with --data"
  elif [ -n "$benchmark" ]; then
    data=data/source origin="The AN4-noisy benchmark"
    local/unpack_benchmark.sh "$benchmark" $data
    if [ -n "$rooms" ]; then make_test_in_rooms "$benchmark/noise"; fi
  else
    data=data/source origin="AN4, mixed with noise by conf/plan.tsv"
    make_noises $data/local/noises
    python3 -m local.prepare_an4 "$an4" $data/local
    python3 -m common.mix conf/plan.tsv $data/local $data
    make_test_in_rooms $data/local/noises
  fi
  take_sets "$data" $every_train $every_test "$sets"
  if [ -n "$lang" ]; then
    copy_folder "$lang" data/lang
  else
    kaldinat prepare-lang "$data/local/lexicon.txt" "$data/local/word_loop.arpa" data/lang
  fi
  write_origin "$origin${baselines:+, from ready-made baselines}"
fi

if stage 1 "features"; then make_features; fi

if stage 2 "baselines, trained on clean and on multi-condition speech"; then
  options=(--nj "$nj" --cmd "$train_cmd" "--cmvn-opts=--norm-means=$norm_means")
  for style in clean multi; do
    if [ -n "$baselines" ]; then
      copy_folder "$baselines/tri_$style" exp/tri_$style
    else
      kaldinat train-mono "${options[@]}" "${mono[@]}" data/train_$style data/lang exp/mono_$style
      train_triphones $style exp/mono_$style "${options[@]}" "${triphones[@]}"
    fi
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
