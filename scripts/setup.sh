# shellcheck shell=bash
# Shared by the other scripts, which source it: system packages, the build, and Python's packages.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
TARGET=${CARGO_TARGET_DIR:-$ROOT/target}
VENV=${STAGFLOW_VENV:-$TARGET/venv}
export CHANNEL=$TARGET/conda/channel
export STAGFLOW=${STAGFLOW:-$TARGET/release/stagflow}
export PYTHONPATH=$ROOT/scripts OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Containers run as root, and may have fewer cores than a script has ranks.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
# The same for Open MPI 5.
export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}

# This processor's vector instructions. A build for those alone takes a quarter less time.
own_instructions() {
    if grep -qsw avx512vl /proc/cpuinfo; then
        echo avx512
    elif grep -qsw avx2 /proc/cpuinfo; then
        echo avx2
    else
        echo all
    fi
}
STAGFLOW_INSTRUCTIONS=${STAGFLOW_INSTRUCTIONS:-$(own_instructions)}
export STAGFLOW_INSTRUCTIONS

# Installs those of the named Debian packages that are missing.
install_packages() {
    local package missing=() as_root=()
    if ! command -v apt-get >/dev/null; then
        echo "Not Debian or Ubuntu: assuming that you have the equivalents of $*" >&2
        return
    fi
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" -eq 0 ] || as_root=(sudo)
    echo "Installing system packages with ${as_root[*]:+sudo }apt-get: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# What the build needs, and any further packages named.
install_libraries() {
    if ! command -v cargo >/dev/null; then
        echo "error: cargo was not found: install Rust 1.89 or later with rustup" >&2
        exit 1
    fi
    install_packages build-essential
    if [ "$STAGFLOW" = "$TARGET/release/stagflow" ] && [ ! -d "$TARGET/release" ]; then
        # The slowest crates need no system library, so they compile while those download.
        # The next cargo waits for this one, and meets any fault again.
        (cd "$ROOT" && cargo build --release --locked --quiet -p faer -p clap -p serde_json 2>/dev/null) &
    fi
    install_packages pkg-config libclang-dev libpetsc-real-dev libmetis-dev openmpi-bin "$@"
}

# With STAGFLOW set to another program, nothing is built.
build() {
    [ "$STAGFLOW" = "$TARGET/release/stagflow" ] || return 0
    echo "Building stagflow; the first time takes a few minutes"
    (cd "$ROOT" && cargo build --release --locked)
}

# Installs Python packages into an environment under the build folder, in the versions of constraints.txt.
install_python() {
    [ -x "$VENV/bin/pip" ] || python3 -m venv "$VENV"
    "$VENV/bin/pip" install --quiet --disable-pip-version-check -c "$ROOT/scripts/constraints.txt" "$@"
}

# Makes a conda environment of conda-forge's packages, unless it is there. Its folder comes first.
conda_environment() {
    local prefix=$1 conda
    shift
    [ ! -e "$prefix/.complete" ] || return 0
    if ! conda=$(command -v micromamba mamba conda | head -n 1) || [ -z "$conda" ]; then
        echo "error: this needs micromamba, mamba or conda on the PATH" >&2
        exit 1
    fi
    "$conda" create --yes --quiet --prefix "$prefix" --override-channels "$@" --channel conda-forge
    touch "$prefix/.complete"
}
