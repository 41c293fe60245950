#!/usr/bin/env bash
# Installs the Python package from a wheel and from git, and the conda packages that scripts/package.sh built. Each runs in
# an empty environment. Then the conda program races the source build.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_libraries python3-venv git
build
[ -d "$CHANNEL/noarch" ] || "$ROOT/scripts/package.sh"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

USE='import stagflow
for name, force, drag in [("cylinder_steady", "cylinder", 5.5795), ("pipe", "wall", 0.16)]:
    result = stagflow.Case.new(name).run(ranks=2, overwrite=True, progress=False)
    assert abs(result.values[f"forces.{force}.cd"] / drag - 1) < 2e-3 and result.plot()
assert abs(result.sample([[1, 0, 0]])["u"].item() - 2) < 0.01'

python3 -m venv pip
pip/bin/pip wheel --quiet --no-deps --wheel-dir wheels "$ROOT"
for source in wheels/*.whl "git+file://$ROOT"; do
    pip/bin/pip install --quiet "$source"
    pip/bin/python -c "$USE"
    pip/bin/pip uninstall --quiet --yes stagflow
done

conda_environment "$scratch/conda" --channel "$CHANNEL" stagflow
env -i HOME="$scratch" PATH="$scratch/conda/bin" python -c "$USE"
if ldd conda/bin/stagflow | grep '=>' | grep -v "$scratch/conda/" | grep -Ev 'lib(c|m|dl|rt|pthread|util|resolv)\.so'; then
    echo "error: the conda program loads the libraries above from the system" >&2
    exit 1
fi
echo "All three installations work."
conda/bin/python "$ROOT/scripts/race_builds.py" "$STAGFLOW" "$scratch/conda/bin/stagflow"
