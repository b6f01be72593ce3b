#!/usr/bin/env bash
# Fetch one commit of a git repository, or some paths of it, unless the folder is there already.
# Usage: common/download.sh <url> <commit> <folder> [<path>...]
set -euo pipefail
url=$1 commit=$2 folder=$3
shift 3

if [ -d "$folder" ]; then exit 0; fi
rm -rf "$folder.partial"
git init --quiet "$folder.partial"
git -C "$folder.partial" remote add origin "$url"
if ! git -C "$folder.partial" fetch --depth 1 ${1:+--filter=blob:none} origin "$commit" ||
  ! git -C "$folder.partial" checkout --quiet FETCH_HEAD -- "${@:-.}"; then
  echo "$0: cannot fetch $url at $commit; give a local copy by one of the options at the top of run.sh" >&2
  exit 1
fi
mv "$folder.partial" "$folder"
