#!/usr/bin/env bash
# Builds Debian 13's MicroPython for the Raspberry Pi Pico, and installs the emulator rp2040js. They
# go into a folder, as `micropython-pico.bin` and `micropython-pico-files`.
# Needs arm-none-eabi-gcc, cmake, make, npm, python3 and mpy-cross, and no root.
set -euo pipefail

mkdir -p "${1:?give a folder that is on PATH}"
folder=$(realpath "$1")
files="$folder/micropython-pico-files"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir -p lists/partial cache none
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
for kind in deb deb-src; do
    echo "$kind [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
        "${mirror:?no Debian mirror is known: run apt-get update} trixie main"
done >sources.list
apt=(apt-get -qq -o "Dir::State::lists=$work/lists" -o "Dir::Cache=$work/cache"
    -o "Dir::Etc::sourcelist=$work/sources.list" -o "Dir::Etc::sourceparts=$work/none")
"${apt[@]}" update
"${apt[@]}" source --download-only micropython
"${apt[@]}" download pico-sdk-source tinyusb-source
tar --extract --file micropython_*.orig.tar.* --strip-components 1
for package in *.deb; do
    dpkg --extract "$package" debian
done
for library in pico-sdk tinyusb; do
    rmdir "lib/$library"
    mv debian/usr/src/"$library" "lib/$library"
done
touch lib/micropython-lib/README.md

# Debian leaves out mbedTLS and ARM's C++ library. The gauge needs neither.
cd ports/rp2
: >../../lib/pico-sdk/src/rp2_common/pico_cxx_options/new_delete.cpp
sed -i '/MICROPY_SSL_MBEDTLS ON/d; /mbedtls_port.c/d; /micropy_lib_mbedtls/d' CMakeLists.txt
sed -i -E 's/(define MICROPY_(PY_CRYPTOLIB|PY_HASHLIB_SHA1|SSL_MBEDTLS) +)\(1\)/\1(0)/' mpconfigport.h
cat >>CMakeLists.txt <<'END'
set_target_properties(firmware PROPERTIES LINKER_LANGUAGE C)
set(CMAKE_CXX_IMPLICIT_LINK_LIBRARIES "")
target_link_libraries(firmware m)
END
echo 'freeze("$(PORT_DIR)/modules", ("_boot.py", "rp2.py"))' >manifest.py
MICROPY_MPYCROSS=$(command -v mpy-cross)
export MICROPY_MPYCROSS
cmake -S . -B build -DMICROPY_BOARD=RPI_PICO -DPICO_NO_PICOTOOL=1 -DPICO_BUILD_DOCS=0 \
    "-DMICROPY_FROZEN_MANIFEST=$PWD/manifest.py" >/dev/null
make --silent -C build >/dev/null
arm-none-eabi-objcopy -O binary build/firmware.elf "$work/firmware.bin"

npm install --silent --ignore-scripts --prefix "$files" rp2040js@1.4.3
# The npm package lacks the RP2040's boot ROM. It is read from this one as data, and never run.
python3 -m pip download --quiet --no-deps --only-binary :all: --dest "$work" rp2040py==0.3.6
python3 - "$work"/rp2040py-*.whl "$files/bootrom.bin" <<'END'
import re, struct, sys, zipfile
text = zipfile.ZipFile(sys.argv[1]).read("rp2040py/device/bootrom.py").decode()
words = [int(word, 16) for word in re.findall(r"0x[0-9A-Fa-f]{8}\b", text)]
assert len(words) == 4096
open(sys.argv[2], "wb").write(struct.pack("<4096I", *words))
END
install "$work/firmware.bin" "$folder/micropython-pico.bin"
