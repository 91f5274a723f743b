#!/usr/bin/env bash
# Store fits of every built-in method, and verify them as an x86-64 processor with no fused multiply-add would.
# Rounding changes the discoveries in about one fit in a hundred. verify lists those fits, and the exit status is then 1.
source "$(dirname "$0")/common.sh"

without_fma() {
    NUMBA_CPU_NAME=nehalem NUMBA_CPU_FEATURES=+sse4.2 NUMBA_CACHE_DIR=$home/kernels OPENBLAS_CORETYPE=Nehalem \
        NPY_ENABLE_CPU_FEATURES=X86_V2 GLIBC_TUNABLES=glibc.cpu.hwcaps=-FMA,-AVX2 "$python" -m simstudy "$@"
}

# check NAME WORD...
check() {
    "$python" -m simstudy run "${@:2}" replicates="$replicates" workers=1 out="$1" >"$1.log" 2>&1 || { cat "$1.log"; exit 1; }
    without_fma verify "$1" --replicates "$replicates" --workers 1 || status=1
}

start_afresh
status=0
replicates=${REPLICATES:-4}
methods=$(basename -s .yaml "$root"/conf/method/*.yaml | paste -sd,)
check synthetic scenario.n=500 "methods=[$methods]"
check genetic scenario=genetic scenario.n=600 scenario.snps=400 scenario.amplitude=25 scenario.sparsity=0.1 "methods=[$methods]"
check blood scenario=blood scenario.n=2000 offset=0 "methods=[$methods]"
exit $status
