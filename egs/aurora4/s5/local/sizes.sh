# shellcheck shell=bash disable=SC2154,SC2034
# The sizes of the models and the settings of decoding, for the survey and the papers.

graph_lang=data/lang_test lm_weight=13 decode_options=(--acwt 0.0769) apart=(test_E)
if $quick; then
  mono=(--num-iters 6 --max-iter-inc 4 --totgauss 200)
  triphones=(--num-iters 4 --max-iter-inc 2)
  first_leaves=150 first_gaussians=200 leaves=150 gaussians=300
  decode_options+=(--beam 10 --lattice-beam 2 --max-active 1000 --scoring-opts "--min-lmwt 13 --max-lmwt 13")
  sgmm=(--num-iters 5 --phn-dim 10 8 150)
else
  mono=()
  triphones=()
  first_leaves=2000 first_gaussians=10000 leaves=3000 gaussians=48000
  sgmm=(400 16000)
fi
