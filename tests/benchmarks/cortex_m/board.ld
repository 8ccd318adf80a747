/* Fits both of QEMU's boards. The sections keep the gauge's bytes apart from the harness's. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}

ENTRY(reset)

SECTIONS
{
    .harness : { KEEP(*(.vectors)) *startup.o(.text* .rodata*) *main.o(.text* .rodata*) } > FLASH
    .profile : { *(.rodata.agvbms_pack_profile) } > FLASH
    .text : { *(.text* .rodata*) . = ALIGN(4); } > FLASH
    .data : { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
    .state (NOLOAD) : { zeroed_start = .; *main.o(.bss.gauge) } > RAM
    .harness_ram (NOLOAD) : { *main.o(.bss*) } > RAM
    .bss (NOLOAD) : { *(.bss* COMMON) . = ALIGN(4); zeroed_end = .; } > RAM
    /DISCARD/ : { *(.ARM.exidx*) }

    data_image = LOADADDR(.data);
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
