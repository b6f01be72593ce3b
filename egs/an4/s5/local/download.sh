#!/usr/bin/env bash
# Fetch one commit of a git repository, unless it is there already.
# Usage: local/download.sh <url> <commit> <folder>
set -euo pipefail
url=$1 commit=$2 folder=$3

if [ -d "$folder" ]; then exit 0; fi
git init --quiet "$folder.partial"
if ! git -C "$folder.partial" fetch --depth 1 "$url" "$commit"; then
  echo "$0: cannot fetch $url; give a local copy with run.sh's --an4 and --blanket" >&2
  exit 1
fi
git -C "$folder.partial" checkout --quiet --detach FETCH_HEAD
mv "$folder.partial" "$folder"
