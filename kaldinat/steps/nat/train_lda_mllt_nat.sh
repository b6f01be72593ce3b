#!/usr/bin/env bash
# Noise adaptive training on spliced features under LDA and MLLT: the twin of steps/train_lda_mllt.sh.
#
# Usage: nat/train_lda_mllt_nat.sh [options] <num-leaves> <tot-gauss> <data> <lang> <ali-dir> <exp>
#
# Takes the options of steps/train_lda_mllt.sh and of `kaldinat train-lda-mllt --help`.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

train_stage train-lda-mllt "mllt-iters dim randprune splice-opts cmvn-opts norm-vars use-lda-mat" "$@"
