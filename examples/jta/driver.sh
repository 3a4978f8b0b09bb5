#!/bin/sh
# usage: driver.sh JARS [NAME DATA SYNC_NEW_JOURNAL]
# Compiles the driver, unless the user's cache has it, and runs it if given its arguments.
# `java Driver.java` would compile it again after every crash.
set -eu
here=$(dirname "$0")
jars=$1
shift

libraries=
for name in btm geronimo-jta-1.2-spec postgresql slf4j-api slf4j-simple; do
    [ -f "$jars/$name.jar" ] || { echo "there is no $jars/$name.jar" >&2; exit 1; }
    libraries=$libraries:$jars/$name.jar
done

cache=${XDG_CACHE_HOME:-$HOME/.cache}/indoubt
classes=$cache/jta-$(cat "$here"/*.java | sha256sum | cut -c1-16)
if [ ! -d "$classes" ]; then
    mkdir -p "$cache"
    fresh=$(mktemp -d "$classes.XXXXXX")
    trap 'rm -rf "$fresh"' EXIT
    # Inline concatenation of strings spares each start a tenth of a second.
    javac --release 17 -XDstringConcat=inline -cp "${libraries#:}" -d "$fresh" "$here"/*.java
    mv -T "$fresh" "$classes" || [ -d "$classes" ] # Another run may have been quicker.
fi

# A quick start, and neither a socket for tools to attach to nor a file in /tmp.
[ $# -eq 0 ] || exec java -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xmx128m \
    -XX:+DisableAttachMechanism -XX:-UsePerfData -cp "$classes$libraries" Driver "$@"
