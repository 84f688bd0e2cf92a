# shellcheck shell=bash
# Functions for scripts/run and scripts/test. Each installs only what is missing, and says so on standard error.

project=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
venv=$project/.venv
export PATH=$PATH:/usr/sbin:/sbin

lab_packages=(mininet net-tools iproute2 iputils-ping iperf nftables clang libbpf-dev linux-libc-dev libc6-dev)
guest_packages=(qemu-system-x86 kmod)

say() { echo "set-up: $*" >&2; }
give_up() { say "$*"; exit 2; }

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    else
        command -v sudo >/dev/null || give_up "this needs root, and there is no sudo; run it again as root"
        sudo "$@"
    fi
}

# Run a noisy step, and show its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1 </dev/null) || { echo "$output" >&2; give_up "this failed: $*"; }
}

need_packages() {
    local package missing=()
    command -v apt-get >/dev/null || { say "there is no apt here, so see to these yourself: $*"; return; }
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing system packages: ${missing[*]}"
    as_root apt-get update -qq >&2 || say "the package lists could not all be updated; trying with those at hand"
    # Without its recommendations, mininet brings no Open vSwitch and starts no service.
    quietly as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends -o DPkg::Lock::Timeout=300 "${missing[@]}"
}

find_python() {
    local python
    # The distribution's build is optimised by profile, which makes it a fifth faster than one from pyenv.
    for python in ${PYTHON:-/usr/bin/python3 python3 python3.13 python3.12 python3.11}; do
        if "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    return 1
}

make_venv() {
    local python
    command -v python3 >/dev/null || need_packages python3
    python=$(find_python) || give_up "Python 3.11 to 3.13 is needed; install one (apt install python3.11), or name it in PYTHON"
    "$python" -c 'import ensurepip' 2>/dev/null ||
        need_packages "$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')"
    say "making .venv with $("$python" --version)"
    quietly "$python" -m venv --clear "$venv"
}

# PyPI's own PyTorch for Linux carries several gigabytes of CUDA, so it is the last resort.
install_torch() {
    local pin
    pin=$(grep '^torch==' "$project/requirements.txt")
    # Not a pipe: grep would leave at the match, and pip then fail to write the rest.
    grep -q "^$pin" <<<"$("$venv/bin/python" -m pip list --format freeze 2>/dev/null)" && return
    say "installing PyTorch for the CPU ($pin)"
    "$venv/bin/python" -m pip install --no-compile --no-deps "$pin+cpu" &>/dev/null ||
        "$venv/bin/python" -m pip install --no-compile --no-deps --retries 1 \
            --index-url https://download.pytorch.org/whl/cpu "$pin" &>/dev/null ||
        say "found no CPU-only build, so the general one is taken"
}

# Bring .venv into line with a requirements file.
need_python() {
    local stamp=$venv/.$1.installed wanted
    wanted=$({ echo "$project"; cat "$project/$1" "$project/requirements.txt" "$project/pyproject.toml"; } | sha256sum)
    "$venv/bin/python" -m pip --version &>/dev/null || make_venv
    [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || return 0
    install_torch
    say "installing the Python packages of $1, and ReWeave, into .venv"
    quietly "$venv/bin/python" -m pip install --no-compile -r "$project/$1"
    # Unlike pip, this uses all cores and leaves out tests. A few files are for another Python, and fail.
    "$venv/bin/python" -m compileall -qq -j 0 -x '/site-packages/.*/tests?/' "$venv"/lib/python*/site-packages &>/dev/null || true
    quietly "$venv/bin/python" -m pip install --no-deps --no-build-isolation -e "$project"
    echo "$wanted" >"$stamp"
}
