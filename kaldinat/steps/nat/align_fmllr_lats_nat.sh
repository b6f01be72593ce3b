#!/usr/bin/env bash
# Lattices of the transcripts with a compensated GMM, for chain training: the twin of steps/align_fmllr_lats.sh.
#
# Usage: nat/align_fmllr_lats_nat.sh [options] <data> <lang> <src-dir> <lat-dir>
#
# Takes the options of steps/align_fmllr_lats.sh and of `kaldinat align --help`. It always writes the alignments too.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "nj cmd beam retry-beam final-beam max-active acoustic-scale boost-silence scale-opts fmllr-update-type" "$@"
[ ${#arguments[@]} -eq 4 ] || usage 1
fall_back_unless_nat "${arguments[2]}/final.mdl"
unpack scale-opts
ignore generate-ali-from-lats stage
exec kaldinat align --fmllr=true --lattices=true "${options[@]}" "${arguments[@]}"
