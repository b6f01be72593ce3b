#!/usr/bin/env bash
# Kaldi's own scoring for this corpus.
exec "$KALDI_ROOT/egs/aurora4/s5/local/score.sh" "$@"
