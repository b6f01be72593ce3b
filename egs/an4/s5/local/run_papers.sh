#!/usr/bin/env bash
# Prints the main table of each paper, as published and by our defaults. Run stages 0 to 2 of run.sh first.
set -euo pipefail

papers="kalinli li lu buera departures"
nj=0        # jobs; 0 is one per core
work=       # that of run.sh
quick=false # as for run.sh
afe=        # a folder with train_clean, train_multi and test_[A-D] through ETSI's advanced front end
environments=data/source/train_multi/utt2env # the noise of each training utterance, for the matched models

recipe=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=egs/common/functions.sh
. "$recipe/common/functions.sh"
parse_options "papers nj work quick afe environments" "$@"
make_absolute afe
stage=1 enter_work_folder "$recipe" "$work" # stage 0 would forget the results of run.sh
# shellcheck source=egs/an4/s5/local/sizes.sh
. local/sizes.sh
# shellcheck source=egs/common/papers.sh
. common/papers.sh
