#!/usr/bin/env bash
# Keeps the speech that fits its transcripts: the twin of steps/cleanup/clean_and_segment_data.sh.
#
# Usage: nat/clean_and_segment_data_nat.sh [options] <data> <lang> <src-dir> <dir> <cleaned-data>
#
# Runs that script, with its options, but decodes with compensation.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "" "$@"
[ ${#arguments[@]} -eq 5 ] || usage 1
fall_back_unless_nat "${arguments[2]}/final.mdl"
decode_segments steps/cleanup/clean_and_segment_data.sh "$@"
