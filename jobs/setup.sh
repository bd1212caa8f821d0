# Sourced by jobs/local.sh and tests/run.sh: makes a virtual environment, installs the package into it with the
# extras given as the first argument, and puts it first on PATH. It installs again only when something has changed.
#   PYTHON        the interpreter (default: the first of version 3.11 or later)
#   FOCKMPI_VENV  where the environment goes (default: .venv in the checkout)

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${FOCKMPI_VENV:-$root/.venv}

if [[ ! -x $venv/bin/pip ]]; then
  python=
  for candidate in ${PYTHON:+"$PYTHON"} python3 python3.1{4,3,2,1} python; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      python=$candidate
      break
    fi
  done
  if [[ -z $python ]]; then
    echo "fockmpi needs Python 3.11 or later. Install it, or name it in the variable PYTHON." >&2
    exit 1
  fi
  "$python" -m venv "$venv"
fi

installed=$venv/installed-$1
wanted=$(echo "$root" | cat - "$root/pyproject.toml" | cksum)
if [[ $(cat "$installed" 2>/dev/null) != "$wanted" ]]; then
  echo "Installing fockmpi[$1] into $venv" >&2
  (cd "$root" && "$venv/bin/python" -m pip install --quiet --editable ".[$1]")
  echo "$wanted" >"$installed"
fi
export PATH=$venv/bin:$PATH
