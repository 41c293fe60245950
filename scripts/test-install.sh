#!/usr/bin/env bash
# Installs stagflow from its packaged crate and from git, and uses each in an empty folder.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries git
unset STAGFLOW_INSTRUCTIONS
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
(cd "$ROOT" && cargo package --locked --no-verify --quiet --target-dir "$scratch")
tar -xzf "$scratch"/package/stagflow-*.crate -C "$scratch"

check() {
    local prefix=$scratch/$1
    shift
    # Sharing the build folder saves compiling the dependencies again.
    cargo install --locked --quiet --root "$prefix" --target-dir "$TARGET" "$@"
    mkdir "$prefix/empty"
    (
        cd "$prefix/empty"
        "$prefix/bin/stagflow" new cylinder_steady
        mpirun -n 2 "$prefix/bin/stagflow" run cylinder_steady.toml
        "$prefix/bin/stagflow" plot results/cylinder_steady
        test -s results/cylinder_steady/report.html
    )
}

check crate --path "$scratch"/stagflow-*/
check git --git "file://$ROOT"
echo "Both installations work."
