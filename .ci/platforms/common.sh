# What the scripts of this folder share. Each compares another platform with this machine's Python, which has simstudy's
# dependencies: that of .venv, or the one that PYTHON names.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
root=$PWD
python=$(command -v "${PYTHON:-$root/.venv/bin/python}") || { echo "Run 'make demo' first, which sets up .venv." >&2; exit 1; }
home=$root/.venv-platforms/$(basename "$0" .sh)
export PYTHONPATH=$root
mkdir -p "$home"
echo "Signature: 8a477f597d28d172789f06886806bc55" >"$home/../CACHEDIR.TAG"  # so that no study takes these for its files

# need PROGRAM DEBIAN_PACKAGES
need() {
    command -v "$1" >/dev/null || { echo "This needs $1. On Debian: apt-get install $2" >&2; exit 1; }
}

# other_python PLATFORM [PACKAGE...]: this Python's version for another platform, in $home/python.
other_python() {
    CONDA_SUBDIR=$1 MAMBA_PLATFORM=$1 CONDA_ADD_PIP_AS_PYTHON_DEPENDENCY=false MAMBA_ADD_PIP_AS_PYTHON_DEPENDENCY=false \
        .ci/conda "$home/python" "python=$(python_version)" "${@:2}"
}

# other_wheels FOLDER PIP_ARGUMENT...: libraries for that Python, in the versions that this one has.
other_wheels() {
    "$python" -m pip freeze --exclude-editable | grep == >"$home/constraints.txt"
    "$python" -m pip install --quiet --no-compile --upgrade --only-binary :all: --python-version "$(python_version)" \
        --constraint "$home/constraints.txt" --target "$@"
}

python_version() {
    "$python" -c 'import sys; print(*sys.version_info[:2], sep=".")'
}

# Work in an empty folder, which is kept for a look at what went wrong.
start_afresh() {
    rm -rf "$home/work"
    mkdir "$home/work"
    cd "$home/work"
}
