#!/usr/bin/env bash
# Run the lasso's matrix products on a 64-bit ARM Python under QEMU, and compare them bit for bit with this machine's.
source "$(dirname "$0")/common.sh"
need qemu-aarch64 qemu-user

if [ ! "$home/ready" -nt pyproject.toml ]; then
    other_python linux-aarch64 "sysroot_linux-aarch64>=2.28" libstdcxx
    other_wheels "$home/libraries" --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
        --platform manylinux2014_aarch64 numba pandas scipy threadpoolctl
    touch "$home/ready"
fi

start_afresh
products=$root/.ci/platforms/products.py
"$python" "$products" >here.txt
# OPENBLAS_CORETYPE could name only a processor of this machine's kind.
PYTHONPATH=$root:$home/libraries NUMBA_CACHE_DIR=$home/kernels qemu-aarch64 -cpu neoverse-n1 -U OPENBLAS_CORETYPE \
    -L "$home/python/aarch64-conda-linux-gnu/sysroot" "$home/python/bin/python" "$products" >arm.txt
diff here.txt arm.txt
echo "All $(wc -l <arm.txt) products are identical, bit for bit."
