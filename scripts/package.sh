#!/usr/bin/env bash
# Builds the conda packages into a channel under the build folder.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

conda_environment "$TARGET/conda/tools" 'rattler-build>=0.60'
STAGFLOW_VERSION=$(sed -n 's/^version = "\(.*\)"/\1/p' "$ROOT/Cargo.toml")
export STAGFLOW_VERSION
# Cargo needs this shell's proxy and certificates to fetch the crates.
"$TARGET/conda/tools/bin/rattler-build" build --recipe "$ROOT/packaging/recipe.yaml" \
    --channel conda-forge --output-dir "$CHANNEL" --env-isolation none
chmod -R a+rX "$CHANNEL"
echo "Install them with: conda create -n stagflow --override-channels -c $CHANNEL -c conda-forge stagflow"
