#!/usr/bin/env bash
# Alignment with a compensated GMM and an fMLLR transform for each speaker: the twin of steps/align_fmllr.sh.
#
# Usage: nat/align_fmllr_nat.sh [options] <data> <lang> <src-dir> <ali-dir>
#
# Takes the options of steps/align_fmllr.sh and of `kaldinat align --help`. <src-dir> need not be a SAT system.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "nj cmd beam retry-beam careful boost-silence scale-opts fmllr-update-type" "$@"
[ ${#arguments[@]} -eq 4 ] || usage 1
fall_back_unless_nat "${arguments[2]}/final.mdl"
unpack scale-opts
ignore use-graphs stage
exec kaldinat align --fmllr=true "${options[@]}" "${arguments[@]}"
