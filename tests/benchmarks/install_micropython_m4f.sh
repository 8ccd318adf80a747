#!/usr/bin/env bash
# Builds Debian 13's MicroPython for QEMU much as an RP2350 has it: an FPU, floats passed in integer
# registers, and littlefs. It goes into a folder, as `micropython-m4f.elf`.
# Needs arm-none-eabi-gcc, make and python3, and no root.
set -euo pipefail

mkdir -p "${1:?give a folder that is on PATH}"
folder=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir -p lists/partial cache none
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
echo "deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
    "${mirror:?no Debian mirror is known: run apt-get update} trixie main" >sources.list
apt=(apt-get -qq -o "Dir::State::lists=$work/lists" -o "Dir::Cache=$work/cache"
    -o "Dir::Etc::sourcelist=$work/sources.list" -o "Dir::Etc::sourceparts=$work/none")
"${apt[@]}" update
"${apt[@]}" source --download-only micropython
tar --extract --file micropython_*.orig.tar.* --strip-components 1

cd ports/qemu
sed -i 's/-mcpu=cortex-m3 -mfloat-abi=soft/-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=softfp/' \
    boards/MPS2_AN385/mpconfigboard.mk
sed -i 's|// jump to board initialisation|*(volatile uint32_t *)0xE000ED88 = 0xF << 20; // the FPU|' \
    mcu/arm/startup.c
sed -i 's/\*(.rodata\*)/& *(.ARM.exidx*)/' mcu/arm/mps2.ld
echo 'uint64_t mp_hal_time_ns(void) { return 0; }' >>mphalport.c # for littlefs's dates
make --silent FROZEN_MANIFEST= MICROPY_VFS_LFS2=1 MICROPY_HEAP_SIZE=$((300 * 1024))
install build-MPS2_AN385/firmware.elf "$folder/micropython-m4f.elf"
