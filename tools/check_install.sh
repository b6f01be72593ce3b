#!/usr/bin/env bash
# Installs the last commit as a user would, in clean environments outside the checkout, and runs the demo and the tutorial.
# Usage: tools/check_install.sh [wheel] [sdist] [git]      (by default, the wheel alone)
set -euo pipefail

kinds=("${@:-wheel}")
for kind in "${kinds[@]}"; do
  case $kind in
    wheel | sdist | git) ;;
    *) echo "Usage: $0 [wheel] [sdist] [git]" >&2 && exit 1 ;;
  esac
done

# examples <language>: the tutorial's code.
examples() {
  awk -v start="\`\`\`$1" '/^```/ { inside = $0 == start; next } inside' "$work/source/docs/tutorial.md"
}

python=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)')
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$(dirname "$0")/.." "$work/source"
cd "$work"
unset PYTHONPATH KALDI_ROOT

if [[ ${kinds[*]} != git ]]; then
  echo "== Building the sdist, and the wheel from it"
  "$python" -m venv builder
  builder/bin/pip install --quiet build
  builder/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log >&2 && exit 1; }
fi

for kind in "${kinds[@]}"; do
  case $kind in
    wheel) url=file://$work/$(echo dist/*.whl) ;;
    sdist) url=file://$work/$(echo dist/*.tar.gz) ;;
    git) url=git+file://localhost$work/source ;; # older pip refuses a named URL that has no host
  esac
  echo "== Installing $url"
  "$python" -m venv "$kind"
  "$kind/bin/pip" install --quiet "kaldinat[demo] @ ${url// /%20}"
  (
    PATH=$work/$kind/bin:/usr/bin:/bin
    kaldinat --version
    gmm-nat-est --version
    python -c 'import importlib.resources as r; assert r.files("kaldinat").joinpath("py.typed").is_file()'
    mkdir "recipe-$kind"
    (cd "recipe-$kind" && kaldinat add-to-recipe && test -x nat/train_nat.sh)
    kaldinat demo "demo-$kind"
    test -s "demo-$kind/report.html"

    mkdir "tutorial-$kind"
    cd "tutorial-$kind"
    cp -R "../demo-$kind/recordings" "../demo-$kind/data/lexicon.txt" .
    examples bash | bash -eu
    examples python | python -
    test -s model/report.html -a -s aligned/review.html -a -s transcripts.tsv -a -s first.TextGrid
  )
done
echo "== Installed and ran: ${kinds[*]}"
