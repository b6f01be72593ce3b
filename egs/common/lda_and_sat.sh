# shellcheck shell=bash disable=SC2154
# Stage 13: Kaldi's usual last stages by their twins, with the sizes and schedule that stage 12 gives Kaldi's own.

if stage 13 "noise adaptive LDA+MLLT and SAT"; then
  twin=(--nj "$nj" --cmd "$train_cmd" "${kaldi_training[@]}")
  if $quick; then twin+=(--num-iters 4 --max-iter-inc 2 --mllt-iters 1 --nat-iters 2); fi
  sizes=("$leaves" "$gaussians" data/train_multi data/lang)
  nat/train_lda_mllt_nat.sh "${twin[@]}" "${sizes[@]}" exp/nat_multi exp/nat_lda
  if $quick; then twin=("${twin[@]/--mllt-iters/--fmllr-iters}"); fi
  nat/train_sat_nat.sh "${twin[@]}" "${sizes[@]}" exp/nat_lda exp/nat_lda_sat
  for system in exp/nat_lda exp/nat_lda_sat; do
    kaldinat make-graph "$graph_lang" $system $system/graph
    decode $system/graph data $system/decode
  done
fi
