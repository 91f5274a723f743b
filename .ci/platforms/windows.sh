#!/usr/bin/env bash
# Run a sweep with two workers and an analysis on a Windows Python under Wine, and compare their tables with Linux's.
source "$(dirname "$0")/common.sh"
need wine "wine wine64"

if [ ! "$home/ready" -nt pyproject.toml ]; then
    other_python win-64
    "$python" -m pip wheel --quiet --no-deps --wheel-dir "$home/wheels" . \
        "$("$python" -m pip freeze | grep antlr4)"  # which Hydra needs, and which is published without a wheel
    # pip chooses dependencies for the system that it runs on, so those that only Windows needs are named here.
    other_wheels "$home/python/Lib/site-packages" --platform win_amd64 --find-links "$home/wheels" \
        "$home"/wheels/simstudy-*.whl colorama tzdata
    rm -r "$home"/python/Lib/site-packages/simstudy* "$home"/wheels/simstudy-*  # the clone's code is what runs
    touch "$home/ready"
fi

# numpy needs functions that Wine's own C library lacks, so Microsoft's is used, which comes with that Python.
export WINEPREFIX=$home/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
on_linux() {
    "$python" -m simstudy "$@"
}
on_windows() {
    PYTHONPATH=Z:$root NUMBA_CACHE_DIR=Z:$home/kernels WINEPATH=Z:$home/python/Library/bin \
        wine "$home/python/python.exe" -m simstudy "$@" </dev/null 2>&1 | cat
}

start_afresh
on_linux example example
for system in linux windows; do
    on_$system run scenario.n=300,500 'methods=[alkf,joint_alkf,global_kf]' replicates=4 workers=2 out=$system/sweep
    on_$system analyze example/trial.csv --outcome pressure --variables drug diet app --covariates sex age \
        --sampler design --out $system/analysis
done
"$python" "$root/.ci/platforms/compare_tables.py" linux windows
on_linux verify windows/sweep --replicates 4 --workers 1
