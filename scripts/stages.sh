# Helpers for the scripts that install into the folder $stack. Source this file, with $scripts,
# $stack, $python and $log set.
#
# Each stage leaves a stamp, so an interrupted set-up resumes at the stage it was in.

# The stages inherit the lock, so a compiler that outlives an interrupted call still holds it.
lock() {
    mkdir -p "$stack/done"
    exec 9>"$stack/lock"
    if ! flock --nonblock 9; then
        echo "Another call is building $stack; waiting for it."
        flock 9
    fi
}

# pip's cache is off: it would hand back a wheel compiled with other options.
install() { "$python" -m pip install --no-cache-dir -c "$scripts/versions.txt" "$@"; }

# stage FUNCTION DESCRIPTION [STAMP]
stage() {
    local stamp=$stack/done/${3:-$1}
    [[ -e $stamp ]] && return
    echo "[$(date +%H:%M:%S)] $2" | tee -a "$log"
    # Not `if ! (...)`: bash would ignore failures inside the stage.
    set +e
    (set -e; "$1") >>"$log" 2>&1
    local status=$?
    set -e
    ((status != 130 && status != 143)) || exit "$status" # interrupted
    if ((status)); then
        tail -n 25 "$log"
        echo "This stage failed: $2. The log is $log. Run the same command again to resume."
        exit 1
    fi
    touch "$stamp"
}
