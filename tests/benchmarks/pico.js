// A Raspberry Pi Pico under rp2040js, with an INA228 on I2C 0 and a thermistor on GPIO 26.
// Its USB port is this process's stdin and stdout. The argument names a job: see pico.py.
const fs = require("fs");
const job = JSON.parse(fs.readFileSync(process.argv[2]));
const { Simulator, USBCDC, ConsoleLogger, LogLevel } = require(`${job.files}/node_modules/rp2040js`);

const CYCLE_NS = 8; // 125 MHz
const I2C_BYTE_NS = 90_000; // 100 kHz
const ERASE_NS = 45e6; // typical of a W25Q16JV: a sector of 4 KB,
const PROGRAM_NS = 0.4e6; // and a page of 256 bytes
const FILE_SYSTEM = 0xa0000;
const FRAME_NUMBER = 0x48;
const STATUS = 0x50;
const SUSPENDED = 1 << 4;
const RESUMED = 1 << 11;

const flash = Buffer.alloc(2 << 20, 0xff);
fs.readFileSync(job.firmware).copy(flash);
if (job.file_system) fs.readFileSync(job.file_system).copy(flash, FILE_SYSTEM);
let input = Buffer.alloc(0);
let earlierNs = 0; // before the last restart
let board;

// rp2040js cannot write flash, so the boot ROM's routines for that stop here instead.
function bootRom() {
  const rom = Buffer.from(fs.readFileSync(`${job.files}/bootrom.bin`));
  const routines = ["RE", "RP", "IF", "EX", "FC", "CX"];
  for (let entry = rom.readUInt16LE(0x14); rom.readUInt16LE(entry); entry += 4) {
    const number = routines.indexOf(rom.toString("latin1", entry, entry + 2)) + 1;
    if (number) rom.writeUInt32LE(0x4770be00 | number, rom.readUInt16LE(entry + 2) & ~1); // bkpt; bx lr
  }
  return Uint32Array.from({ length: rom.length / 4 }, (_, k) => rom.readUInt32LE(4 * k));
}

function writeFlash({ rp2040, clock }, number) {
  const [offset, second, third] = rp2040.core.registers;
  if (number === 1) {
    rp2040.flash.fill(0xff, offset, offset + second);
    clock.tick((second / 4096) * ERASE_NS);
  } else if (number === 2) {
    for (let k = 0; k < third; k++) rp2040.flash[offset + k] &= rp2040.readUint8(second + k);
    clock.tick((third / 256) * PROGRAM_NS);
  } else if (number < 1 || number > 6) {
    throw new Error(`the firmware stopped at ${rp2040.core.PC.toString(16)}`);
  }
}

function attachMonitor({ rp2040, clock }) {
  const bus = rp2040.i2c[0];
  const registers = { 0x00: 0, 0x01: 0xfb68, 0x0b: 0b11, 0x3e: 0x5449, 0x3f: 0x2281 };
  let written = [], unread = [], pointer = 0;
  // The firmware only spins while a byte is on the wire, so that time is passed over at once.
  const afterByte = (action) => (clock.tick(I2C_BYTE_NS), (awakeNs += I2C_BYTE_NS), action());
  const bytesOf = (register) => {
    const [current_a, voltage_v] = job.rows[Math.floor(seconds()) % job.rows.length];
    const shuntLsb_v = registers[0] & 16 ? 78.125e-9 : 312.5e-9;
    const count = { 4: (current_a * job.shunt_ohm) / shuntLsb_v, 5: voltage_v / 195.3125e-6 }[register];
    const word = count === undefined ? registers[register] : Math.round(count) << 4;
    return [word >> 16, word >> 8, word].slice(count === undefined ? 1 : 0).map((byte) => byte & 255);
  };
  bus.onConnect = (address) => {
    [written, unread] = [[], bytesOf(pointer)];
    afterByte(() => bus.completeConnect(address === 0x40));
  };
  bus.onWriteByte = (byte) => {
    written.push(byte);
    pointer = written[0];
    if (written.length === 3) registers[pointer] = (written[1] << 8) | written[2];
    afterByte(() => bus.completeWrite(true));
  };
  bus.onReadByte = () => afterByte(() => bus.completeRead(unread.shift()));
  rp2040.adc.channelValues[0] = 2048;
}

// A pulled cable, as the RP2040's datasheet has it: no frames, no transfers, and a suspended bus.
function attachUsb({ rp2040, clock }) {
  const usb = rp2040.usbCtrl;
  const serial = new USBCDC(usb);
  const [from_s, until_s] = job.unplugged_s ?? [Infinity, Infinity];
  const isAway = () => from_s <= seconds() && seconds() < until_s;
  const [read, ready, held] = [usb.readUint32.bind(usb), usb.indicateBufferReady.bind(usb), []];
  const signal = (bit) => ((usb.sieStatus |= bit), usb.sieStatusUpdated());
  usb.readUint32 = (offset) =>
    offset === FRAME_NUMBER ? Math.floor(1000 * (isAway() ? from_s : seconds())) & 0x7ff : read(offset);
  const write = usb.writeUint32.bind(usb);
  usb.writeUint32 = (offset, value) => {
    if (offset === STATUS) usb.sieStatus &= ~(usb.rawWriteValue & SUSPENDED); // which rp2040js omits
    write(offset, value);
  };
  usb.indicateBufferReady = (...which) => (isAway() ? held.push(which) : ready(...which));
  if (job.unplugged_s) {
    clock.createAlarm(() => signal(SUSPENDED)).schedule(from_s * 1e9 + 3e6);
    const resume = () => (signal(RESUMED), held.forEach((which) => ready(...which)));
    clock.createAlarm(resume).schedule(until_s * 1e9 + 1e6);
  }
  serial.onSerialData = (data) => isAway() || process.stdout.write(Buffer.from(data));
  serial.onDeviceConnected = () => (serial.isOpen = true);
  return serial;
}

function powerOn() {
  const simulator = new Simulator();
  const { rp2040 } = simulator;
  rp2040.logger = new ConsoleLogger(LogLevel.Error, false);
  rp2040.loadBootrom(bootRom());
  rp2040.flash.set(board ? board.rp2040.flash : flash);
  rp2040.onBreak = (number) => writeFlash(simulator, number);
  rp2040.findPeripheral(0x40058000).onWatchdogTrigger = () => (simulator.isReset = true);
  rp2040.core.PC = 0x10000000;
  attachMonitor(simulator);
  simulator.serial = attachUsb(simulator);
  earlierNs += board ? board.clock.nanos : 0;
  board = simulator;
}

const seconds = () => (earlierNs + board.clock.nanos) / 1e9;
let awakeNs = 0, restarts = 0;

function runAWhile() {
  const { rp2040: { core }, clock, serial } = board;
  const [beganMs, began_s] = [performance.now(), seconds()];
  for (; input.length && serial.isOpen && !serial.txFIFO.full; input = input.subarray(1)) {
    serial.sendSerialByte(input[0]);
  }
  for (const endNs = clock.nanos + 5e6; clock.nanos < endNs && !board.isReset; ) {
    if (core.waiting) {
      clock.tick(Math.min(clock.nanosToNextAlarm || 1e6, 1e6));
    } else {
      let ns = 0;
      while (ns < 1000 && !core.waiting) ns += core.executeInstruction() * CYCLE_NS;
      awakeNs += ns;
      clock.tick(ns);
    }
  }
  if (board.isReset) {
    restarts++;
    powerOn();
  }
  if (seconds() >= job.seconds) {
    fs.writeFileSync(job.result, JSON.stringify({ restarts, awake_s: awakeNs / 1e9 }));
    process.stdin.destroy();
  } else if (job.real_time) {
    // Lost time is not made up: the watchdog would fire while the host drew breath.
    setTimeout(runAWhile, 1000 * (seconds() - began_s) - (performance.now() - beganMs));
  } else {
    setImmediate(runAWhile);
  }
}

process.stdin.on("data", (data) => (input = Buffer.concat([input, data])));
powerOn();
runAWhile();
