#!/usr/bin/env bash
# Install what the benchmarks compare against. adelie and knockpy pin old libraries, so each gets its own environment.
set -euo pipefail
cd "$(dirname "$0")"

../.venv/bin/pip install --quiet --editable '..[bench]'
for peer in adelie knockpy; do
    if [ ! -e ".peers/$peer/.ready" ]; then
        python3 -m venv ".peers/$peer"
        ".peers/$peer/bin/pip" install --quiet "$peer"
        touch ".peers/$peer/.ready"
    fi
done
Rscript -e 'library(glmnet)' >/dev/null 2>&1 || echo "glmnet is missing (Debian: r-cran-glmnet), and will be skipped." >&2
