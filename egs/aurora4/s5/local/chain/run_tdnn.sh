#!/usr/bin/env bash
# The chain model of Kaldi's recipe, a factorised TDNN with i-vectors, at its sizes and with its schedule.
# It learns from compensated lattices, and hears the cleaned MFCCs beside the high-resolution ones.
set -euo pipefail

stage=0
stop_stage=99
train_stage=-10 # to go on with a training that was stopped
train_set=train_si84_multi
test_sets="eval92 0166"
gmm=tri3b_multi
nj=10
quick=false

# shellcheck source=egs/common/functions.sh
. common/functions.sh
parse_options "stage stop_stage train_stage train_set test_sets gmm nj quick" "$@"
# shellcheck source=/dev/null
. ./cmd.sh && . ./path.sh

perturbed=${train_set}_sp
tests=()
for set in $test_sets; do tests+=("test_$set"); done
alignments=exp/${gmm}_ali_$perturbed
lattices=exp/chain/${gmm}_${perturbed}_lats
tree=exp/chain/tree_a_sp
dir=exp/chain/tdnn1a_sp

if $quick; then
  ubm_size=4 ivector_dim=4 leaves=40 width=32 bottleneck=8 prefinal=16 strides="1 0 3"
  extractor=(--num-iters 2 --num-threads 1 --num-processes 1)
  schedule=(--use-gpu=false --trainer.num-epochs=6 --trainer.num-chunk-per-minibatch=4
    --trainer.optimization.num-jobs-initial=1 --trainer.optimization.num-jobs-final=1
    --trainer.optimization.initial-effective-lrate=0.005 --trainer.optimization.final-effective-lrate=0.001
    --egs.chunk-width=60 "--egs.opts=--frames-overlap-per-eg 0 --num-utts-subset 3")
else
  ubm_size=512 ivector_dim=100 leaves=3500 width=1024 bottleneck=128 prefinal=192 strides="1 1 1 0 3 3 3 3 3 3 3 3"
  extractor=(--num-threads 4 --num-processes 2)
  schedule=(--use-gpu=wait --trainer.num-epochs=10 "--trainer.num-chunk-per-minibatch=128,64"
    --trainer.optimization.num-jobs-initial=2 --trainer.optimization.num-jobs-final=8
    --trainer.optimization.initial-effective-lrate=0.0005 --trainer.optimization.final-effective-lrate=0.00005
    "--egs.chunk-width=140,100,160" "--egs.opts=--frames-overlap-per-eg 0")
fi

# on <data> <step> <argument>...: runs a step with as many jobs as that data allows.
on() {
  "$2" --nj "$(kaldi_jobs "$1")" --cmd "$train_cmd" "${@:3}"
}

# make_features <data> [options]
make_features() {
  on "$1" steps/make_mfcc.sh "${@:2}" "$1"
  steps/compute_cmvn_stats.sh "$1"
  utils/fix_data_dir.sh "$1"
}

if stage 1 "the training speech at three speeds"; then
  rm -f "data/$perturbed/feats.scp"
  utils/data/perturb_data_dir_speed_3way.sh "data/$train_set" "data/$perturbed"
  make_features "data/$perturbed"
fi

if stage 2 "high-resolution MFCCs, and the cleaned MFCCs beside them"; then
  for set in "$perturbed" "${tests[@]}"; do
    utils/copy_data_dir.sh "data/$set" "data/${set}_hires"
    if [ "$set" = "$perturbed" ]; then utils/data/perturb_data_dir_volume.sh "data/${set}_hires"; fi
    make_features "data/${set}_hires" --mfcc-config conf/mfcc_hires.conf
    on "data/$set" nat/append_cleaned_feats.sh --per-speaker false \
      "exp/$gmm" "data/$set" "data/${set}_hires" "data/${set}_hires_nat"
  done
fi

if stage 3 "i-vectors, of the high-resolution MFCCs alone"; then
  hires=data/${perturbed}_hires
  quarter=exp/nnet3/diag_ubm/${perturbed}_hires_subset
  utils/data/subset_data_dir.sh "$hires" $(($(wc -l <"$hires/utt2spk") / 4)) "$quarter"
  steps/online/nnet2/get_pca_transform.sh --cmd "$train_cmd" --splice-opts "--left-context=3 --right-context=3" \
    --max-utts 10000 --subsample 2 "$quarter" exp/nnet3/pca_transform
  on "$quarter" steps/online/nnet2/train_diag_ubm.sh --num-frames 700000 --num-threads 8 \
    "$quarter" $ubm_size exp/nnet3/pca_transform exp/nnet3/diag_ubm
  on "$hires" steps/online/nnet2/train_ivector_extractor.sh "${extractor[@]}" --ivector-dim $ivector_dim \
    "$hires" exp/nnet3/diag_ubm exp/nnet3/extractor
  # In training, two utterances make a speaker, so that the network meets many i-vectors.
  pairs=exp/nnet3/ivectors_${perturbed}_hires/${perturbed}_hires_max2
  utils/data/modify_speaker_info.sh --utts-per-spk-max 2 "$hires" "$pairs"
  on "$pairs" steps/online/nnet2/extract_ivectors_online.sh "$pairs" exp/nnet3/extractor "${pairs%/*}"
  for set in "${tests[@]}"; do
    on "data/$set" steps/online/nnet2/extract_ivectors_online.sh \
      "data/${set}_hires" exp/nnet3/extractor "exp/nnet3/ivectors_${set}_hires"
  done
fi

if stage 4 "compensated alignments and lattices"; then
  on "data/$perturbed" nat/align_fmllr_nat.sh "data/$perturbed" data/lang "exp/$gmm" "$alignments"
  on "data/$perturbed" nat/align_fmllr_lats_nat.sh "data/$perturbed" data/lang "exp/$gmm" "$lattices"
fi

if stage 5 "a tree of biphones, at a third of the frame rate"; then
  copy_folder data/lang data/lang_chain
  steps/nnet3/chain/gen_topo.py "$(cat data/lang/phones/nonsilence.csl)" "$(cat data/lang/phones/silence.csl)" \
    >data/lang_chain/topo
  steps/nnet3/chain/build_tree.sh --cmd "$train_cmd" --frame-subsampling-factor 3 \
    --context-opts "--context-width=2 --central-position=1" $leaves "data/$perturbed" data/lang_chain "$alignments" $tree
fi

if stage 6 "the network's layers"; then
  pdfs=$(tree-info $tree/tree | awk '$1 == "num-pdfs" { print $2 }')
  decay=l2-regularize=0.01
  mkdir -p $dir/configs
  {
    echo "input name=ivector dim=$ivector_dim"
    echo "input name=input dim=53"
    echo "dim-range-component name=hires input=input dim=40 dim-offset=0"
    echo "dim-range-component name=cleaned input=input dim=13 dim-offset=40"
    echo "idct-layer name=idct input=hires dim=40 cepstral-lifter=22 affine-transform-file=$dir/configs/idct.mat"
    echo "no-op-component name=statics input=Append(idct, cleaned)"
    echo "delta-layer name=delta"
    echo "relu-batchnorm-layer name=tdnn1 $decay dim=$width input=Append(delta, ReplaceIndex(ivector, t, 0))"
    number=1
    for stride in $strides; do
      echo "tdnnf-layer name=tdnnf$((++number)) $decay dim=$width bottleneck-dim=$bottleneck time-stride=$stride" \
        "dropout-proportion=0.0 bypass-scale=0.66"
    done
    echo "linear-component name=prefinal-l $decay dim=$prefinal orthonormal-constraint=-1.0"
    echo "prefinal-layer name=prefinal-chain input=prefinal-l $decay big-dim=$width small-dim=$prefinal"
    echo "output-layer name=output l2-regularize=0.005 dim=$pdfs include-log-softmax=false"
    echo "prefinal-layer name=prefinal-xent input=prefinal-l $decay big-dim=$width small-dim=$prefinal"
    echo "output-layer name=output-xent l2-regularize=0.005 dim=$pdfs learning-rate-factor=5"
  } >$dir/configs/network.xconfig
  steps/nnet3/xconfig_to_configs.py --xconfig-file $dir/configs/network.xconfig --config-dir $dir/configs
fi

if stage 7 "training"; then
  steps/nnet3/chain/train.py --stage="$train_stage" --cmd="$train_cmd" "${schedule[@]}" \
    --chain.xent-regularize=0.1 --chain.leaky-hmm-coefficient=0.1 --chain.l2-regularize=0.0 \
    --chain.apply-deriv-weights=false --chain.lm-opts=--num-extra-lm-states=2000 \
    --trainer.dropout-schedule=0,0@0.20,0.5@0.50,0 --trainer.max-param-change=2.0 --trainer.frames-per-iter=5000000 \
    --trainer.add-option=--optimization.memory-compression-level=2 \
    --feat.cmvn-opts="--norm-means=false --norm-vars=false" \
    --feat.online-ivector-dir="exp/nnet3/ivectors_${perturbed}_hires" \
    --feat-dir="data/${perturbed}_hires_nat" --tree-dir=$tree --lat-dir="$lattices" --dir=$dir
fi

if stage 8 "decoding"; then
  utils/mkgraph.sh --self-loop-scale 1.0 data/lang_test_tgpr_5k $tree $tree/graph_tgpr_5k
  for set in "${tests[@]}"; do
    steps/nnet3/decode.sh --nj "$(kaldi_jobs "data/$set")" --cmd "$decode_cmd" --acwt 1.0 --post-decode-acwt 10.0 \
      --frames-per-chunk 140 --online-ivector-dir "exp/nnet3/ivectors_${set}_hires" \
      $tree/graph_tgpr_5k "data/${set}_hires_nat" "$dir/decode_tgpr_5k_${set#test_}"
  done
fi
