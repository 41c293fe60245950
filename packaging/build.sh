#!/usr/bin/env bash
# Builds the program inside rattler-build, which sets PREFIX to the libraries' environment and BUILD_PREFIX to the tools'.
set -euo pipefail

export STAGFLOW_INSTRUCTIONS=all
export CARGO_HOME=$PWD/.cargo-home HDF5_DIR=$PREFIX MPICC=$PREFIX/bin/mpicc PKG_CONFIG_PATH=$PREFIX/lib/pkgconfig
# libclang finds neither the compiler's headers nor those of the old C library that the program is built for.
BINDGEN_EXTRA_CLANG_ARGS="--sysroot=$CONDA_BUILD_SYSROOT -isystem $("$CC" -print-file-name=include) -I$PREFIX/include"
export BINDGEN_EXTRA_CLANG_ARGS LIBCLANG_PATH=$BUILD_PREFIX/lib
cargo install --locked --no-track --path . --root "$PREFIX"

# The crates and their fonts are linked in, so their notices go with the program.
mkdir crate-licences
(cd "$CARGO_HOME"/registry/src/*/ && find . -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) \
    -exec cp --parents --target-directory "$OLDPWD/crate-licences" {} +)
