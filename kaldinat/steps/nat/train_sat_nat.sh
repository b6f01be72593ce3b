#!/usr/bin/env bash
# Noise and speaker adaptive training: the twin of steps/train_sat.sh.
#
# Usage: nat/train_sat_nat.sh [options] <num-leaves> <tot-gauss> <data> <lang> <ali-dir> <exp>
#
# Takes the options of steps/train_sat.sh and of `kaldinat train-sat --help`.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

tree_options="tree-stats-opts cluster-phones-opts compile-questions-opts"
train_stage train-sat "fmllr-iters fmllr-update-type silence-weight phone-map exit-stage $tree_options" "$@"
