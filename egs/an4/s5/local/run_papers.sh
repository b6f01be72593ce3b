#!/usr/bin/env bash
# Prints the main table of each paper, as published and by our defaults. Run stages 0 to 2 of run.sh first.
# The options are at the top of common/papers.sh.
set -euo pipefail

recipe=$(cd "$(dirname "$0")/.." && pwd)
work= # that of run.sh
# shellcheck source=egs/common/papers.sh
. "$recipe/common/papers.sh"
