# shellcheck shell=bash disable=SC2154,SC2034
# How much data is used, and the sizes of the models.

if $quick; then
  every_train=8 every_test=31 sets=test_D
  decode_options=(--beam 10 --lattice-beam 2 --max-active 1000)
  mono=(--num-iters 6 --totgauss 200)
  triphones=(--num-iters 3)
  leaves=150 gaussians=300
  sgmm=(--num-iters 5 --phn-dim 10 8 150)
else
  every_train=1 every_test=1 sets='test_*'
  mono=()
  triphones=()
  leaves=400 gaussians=2500
  sgmm=(--phn-dim 24 96 900)
fi
