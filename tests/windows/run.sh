#!/usr/bin/env bash
# Runs tests/windows/on_windows.py with Windows's Python and packages, under Wine 8.
# Needs Debian's wine and wine64, micromamba and uv. Arguments go to pytest.
# FOLDER, an absolute path, keeps the installation for the next run.
set -euo pipefail
repo=$(cd "$(dirname "$0")/../.." && pwd)
folder=${FOLDER:-$(mktemp -d)}
version=3.13  # under Wine, Dask's clock never finishes its calibration in an older Python

export WINEPREFIX=$folder/prefix WINEDEBUG=-all WINEDLLOVERRIDES='ucrtbase=n,b;winedbg.exe=d'
export WINEPATH="Z:$folder/python;Z:$folder/python/Library/bin"
unset PYTHONPATH
stop() {
    wineserver -k || true  # ends this prefix only
    [ -n "${FOLDER:-}" ] || rm -rf "$folder"
}
trap stop EXIT

if [ ! -d "$folder/python" ]; then
    micromamba create -qy --platform win-64 -p "$folder/python" -c conda-forge "python=$version"
    rm "$folder/python/DLLs/_wmi.pyd"  # it calls a function that Wine 8 lacks
fi
uv pip install -q --target "$folder/python/Lib/site-packages" --reinstall-package mcstudy \
    --python-platform x86_64-pc-windows-msvc --python-version $version "$repo" pytest

# Wine's services would hold our pipe open, if the first program started them.
mkdir -p "$WINEPREFIX"
{ wineserver -p; wineboot -i; wine winecfg -v win10; } < /dev/null &> /dev/null

# Away from the source, so that the installed package is tested. Python needs pipes under Wine.
cp "$repo/tests/windows/on_windows.py" "$folder"
cd "$folder"
: | wine python/python.exe -m pytest -p no:zarr --capture=sys on_windows.py "$@" 2>&1 | cat
