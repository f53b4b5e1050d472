# Sourced by every script here: strict mode, the checkout as the working folder, and shared helpers.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

step() { printf '\n== %s\n' "$*"; }

# apt_install PACKAGE...: install those Debian packages that are missing.
apt_install() {
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    step "Install ${missing[*]}"
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600 install --no-install-recommends \
        "${missing[@]}" >/dev/null
}

# new_venv FOLDER REQUIREMENT...: a fresh virtual environment with these packages.
new_venv() {
    local folder=$1
    shift
    python3 -m venv "$folder"
    "$folder/bin/pip" install -q "$@"
}

# Debian's own Python comes without venv and headers; one from elsewhere brings them along.
if [[ $(command -v python3 || echo /usr/bin/python3) == /usr/bin/python3 ]]; then
    apt_install python3 python3-venv python3-dev ca-certificates
fi
