#!/usr/bin/env bash
# Installs what is missing, and runs the tests.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries python3-venv gmsh
install_python --editable "$ROOT" vtk pytest scipy jsonschema &
python_install=$!
cd "$ROOT"
cargo test --release --locked
wait "$python_install"
"$VENV/bin/python" tests/vtk_readback.py
"$VENV/bin/pytest" --quiet
