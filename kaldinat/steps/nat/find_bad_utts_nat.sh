#!/usr/bin/env bash
# Ranks utterances by how badly their transcripts fit: the twin of steps/cleanup/find_bad_utts.sh.
#
# Usage: nat/find_bad_utts_nat.sh [options] <data> <lang> <src-dir> <dir>
#
# Runs that script, with its options, but decodes with compensation.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "" "$@"
[ ${#arguments[@]} -eq 4 ] || usage 1
fall_back_unless_nat "${arguments[2]}/final.mdl"
# shellcheck disable=SC2016 # the step expands it
decode='nat/latgen_nat.sh --model=$srcdir/final.mdl --transform-dir=$transform_dir $sdata/JOB $dir'
run_rewritten steps/cleanup/find_bad_utts.sh gmm-latgen-faster "$decode" "$@"
