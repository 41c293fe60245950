#!/usr/bin/env bash
# Installs what is missing, builds stagflow, and solves the lid-driven cavity on two ranks.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

# shellcheck disable=SC2119 # No further packages.
install_libraries
build
results=$ROOT/results/cavity
mpirun -n 2 "$STAGFLOW" run "$ROOT/cases/cavity.toml" --output "$results" --overwrite
"$STAGFLOW" plot "$results" >/dev/null
echo "Open $results/report.html in a browser, or $results/solution.hdf.series in ParaView."
echo "The program is $STAGFLOW."
