#!/usr/bin/env bash
# Boosted MMI training of a pseudo-clean GMM system: the twin of steps/train_mmi.sh.
#
# Usage: nat/train_nat_mmi.sh [options] <data> <lang> <nat-dir> [<denlats>] <exp>
#
# Takes the options of `kaldinat train-nat-mmi --help`. The lattices are made here, with compensation, so
# <denlats> is not read and steps/make_denlats.sh need not be run.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "nj cmd num-iters boost tau acwt stage" "$@"
case ${#arguments[@]} in
  4) ;;
  5) unset 'arguments[3]' ;;
  *) usage 1 ;;
esac
fall_back_unless_nat "${arguments[2]}/final.mdl"
ignore cancel drop-frames weight-tau # shared counts always cancel, frames are always dropped, and weights stay
jobs_of "${arguments[2]}"
exec kaldinat train-nat-mmi --ordinary-model=true "${options[@]}" "${arguments[@]}"
