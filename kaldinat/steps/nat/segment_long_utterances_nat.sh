#!/usr/bin/env bash
# Cuts long recordings and their transcripts: the twin of steps/cleanup/segment_long_utterances.sh.
#
# Usage: nat/segment_long_utterances_nat.sh [options] <src-dir> <lang> <data> [<text> <utt2text>] <out-data> <dir>
#
# Runs that script, with its options, but decodes with compensation.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "" "$@"
[ ${#arguments[@]} -eq 5 ] || [ ${#arguments[@]} -eq 7 ] || usage 1
fall_back_unless_nat "${arguments[0]}/final.mdl"
decode_segments steps/cleanup/segment_long_utterances.sh "$@"
