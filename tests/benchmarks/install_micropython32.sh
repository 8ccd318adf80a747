#!/usr/bin/env bash
# Unpacks Debian 13's 32-bit MicroPython into a folder, as `micropython32`. Boards are 32-bit, and
# the usual 64-bit interpreter needs far more heap than they do. For Debian 12 or later on x86-64;
# it needs no root and leaves the system's packages alone.
set -euo pipefail

mkdir -p "${1:?give a folder that is on PATH}"
folder=$(realpath "$1")
root="$folder/micropython32-files"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir -p lists/partial cache none
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
echo "deb [arch=i386 signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
    "${mirror:?no Debian mirror is known: run apt-get update} trixie main" >sources.list
apt=(apt-get -qq -o "Dir::State::lists=$work/lists" -o "Dir::Cache=$work/cache"
    -o "Dir::Etc::sourcelist=$work/sources.list" -o "Dir::Etc::sourceparts=$work/none"
    -o APT::Architectures::=i386)
"${apt[@]}" update
"${apt[@]}" download {micropython,libc6,libffi8,libmbedcrypto16,libmbedtls21,libmbedx509-7}:i386
for package in *.deb; do
    dpkg --extract "$package" "$root"
done

libraries="$root/usr/lib/i386-linux-gnu"
printf '#!/usr/bin/env bash\nexec %q --library-path %q %q "$@"\n' \
    "$libraries/ld-linux.so.2" "$libraries" "$root/usr/bin/micropython" >"$folder/micropython32"
chmod +x "$folder/micropython32"
"$folder/micropython32" -c "import sys; assert sys.maxsize < 2**31"
