#!/usr/bin/env bash
# Usage: record.sh BINARY COMMIT
# Keeps what a release's own binary says and writes, in a folder named after its commit.
set -euo pipefail
binary=$(realpath "${1:?give the binary of the release}")
here=$(realpath "$(dirname "${BASH_SOURCE[0]}")")
folder=$here/${2:?give its commit}
# Relative paths in an empty folder, so that nothing stored names this machine's.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# Runs a command that must end with this status, and notes both for the tests to repeat.
record() {
    local out=$1 expected=$2 status=0
    shift 2
    "$binary" "$@" --out "$out" || status=$?
    ((status == expected))
    echo "$out $expected $*" >>commands.txt
}

for command in $("$binary" -h | sed -nE '/^  help /d; s/^  ([a-z]+) .*/\1/p'); do
    "$binary" "$command" -h
done >help.txt
"$binary" list --json >list.json

# With a long timeout, a replay takes the same path on a busy machine.
cp "$here/../schedules/2pc/commit-before-log.json" .
printf '%s\n' 'time = "10s"' '[[test]]' 'system = "2pc"' 'faults = ["power"]' \
    'set = { bug = "commit-before-log", timeout = "1s" }' >plan.toml
bug=(2pc --set bug=commit-before-log --set timeout=1s --seed 1 --faults power --budget 5m --shrink 3s)
record pass 0 run 2pc --schedule commit-before-log.json --seed 1
record hunt 1 hunt "${bug[@]}"
record gate 1 gate "${bug[@]}" --regressions new
mv new regressions
record gate-again 1 gate "${bug[@]}" --regressions regressions
record inconclusive 3 gate 2pc --seed 1 --budget 1us --require compatibility
record campaign 1 campaign plan.toml --seed 1
record compare 0 compare 2pc --set timeout=500ms --time 200ms --seed 1

# Pages and pictures can be drawn again, no command reads the data, and logs hold absolute paths.
find . \( -name '*.html' -o -name '*.png' -o -name data -o -name logs \) -prune -exec rm -r {} +
mkdir "$folder"
cp -R . "$folder"
