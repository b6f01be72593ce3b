#!/usr/bin/env bash
# Fetch and unpack a .tar.gz, unless the folder is there already.
# Usage: common/download_archive.sh <url> <folder>
set -euo pipefail
url=$1 folder=$2

if [ -d "$folder" ]; then exit 0; fi
rm -rf "$folder.partial"
mkdir -p "$folder.partial"
if ! curl --fail --location --no-progress-meter "$url" | tar -xzf - -C "$folder.partial"; then
  echo "$0: cannot fetch $url with curl; give a local copy by one of the options at the top of run.sh" >&2
  exit 1
fi
mv "$folder.partial" "$folder"
