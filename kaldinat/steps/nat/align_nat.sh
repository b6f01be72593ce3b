#!/usr/bin/env bash
# Alignment with a compensated GMM or SGMM: the twin of steps/align_si.sh and steps/align_sgmm2.sh.
#
# Usage: nat/align_nat.sh [options] <data> <lang> <src-dir> <ali-dir>
#
# Takes the options of steps/align_si.sh and of `kaldinat align --help`.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "nj cmd beam retry-beam careful boost-silence scale-opts" "$@"
[ ${#arguments[@]} -eq 4 ] || usage 1
fall_back_unless_nat "${arguments[2]}/final.mdl"
unpack scale-opts
ignore use-graphs use-gselect gselect stage
exec kaldinat align "${options[@]}" "${arguments[@]}"
