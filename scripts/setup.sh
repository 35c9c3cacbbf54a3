# Sourced by the other scripts. `set_up EXTRAS` makes .venv if it is missing, and installs lapdsl there with those
# extras unless that has been done since pyproject.toml or the version last changed.

set_up() {
    venv="$root/.venv"
    if [ ! -x "$venv/bin/pip" ]; then
        for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11} ""; do
            "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
        done
        if [ -z "$python" ]; then
            echo "lapdsl needs Python 3.11 or later; set PYTHON to one" >&2
            exit 1
        fi
        "$python" -m venv "$venv" >&2
    fi
    if ! cat "$root/pyproject.toml" "$root/lapdsl/version.py" | cmp -s - "$venv/installed-$1"; then
        echo "Installing lapdsl${1:+[$1]} in $venv ..." >&2
        "$venv/bin/pip" install --quiet --editable "$root${1:+[$1]}" >&2 </dev/null
        cat "$root/pyproject.toml" "$root/lapdsl/version.py" >"$venv/installed-$1"
    fi
}
