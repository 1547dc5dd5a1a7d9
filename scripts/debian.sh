# Helpers for the scripts that install Debian packages. Source this file.

is_debian() { command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; }

# apt_install LOG PACKAGE...: install the packages that are missing, through sudo unless root.
apt_install() {
    local log=$1 missing=() sudo=() package
    shift
    for package; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID)); then
        sudo=(sudo)
        if ! command -v sudo >/dev/null || ! sudo true; then
            echo "Without sudo, ask an administrator to run this, then try again:" >&2
            echo "    apt-get install ${missing[*]}" >&2
            return 1
        fi
    fi
    local root=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive)
    local apt=("${root[@]}" apt-get -y -o DPkg::Lock::Timeout=600)
    {
        "${root[@]}" dpkg --configure -a || true # finishes an interrupted installation
        "${apt[@]}" update || true               # one dead source need not stop us
        "${apt[@]}" install --no-install-recommends "${missing[@]}"
    } >>"$log" 2>&1 </dev/null && return
    tail -n 15 "$log" >&2
    echo "apt could not install ${missing[*]}. The log is $log." >&2
    return 1
}
