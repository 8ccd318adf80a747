"""JBD, Daly and JK: real boards' frames, our emulators, and a bad line."""

import math
import random
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.support.chips.smart_bms import BOARDS, JK_PASSWORD

from agvbms._sensors.choice import driver_class
from agvbms._sensors.sensor import READINGS, SensorError

# Captured from real boards by the users of fl4p/batmon-ha, syssi/esphome-jbd-bms,
# jblance/mpp-solar and syssi/esphome-jk-bms. In JK_16 the mistyped tag A0 is restored.
JBD_8 = "DD03001B0A50FDA4B717DAC000002CF300000000000016540308020B7D0B77F8E277"
JBD_4 = "DD030022055F00004ADF4E2000022D1400000000000023600304010BB10000004E204ADF0000FAC277"
JBD_CELLS = "DD0400080F450F3D0F370F3DFEC677"
DALY = {
    0x90: "A501900802100000756F03BCF3",
    0x93: "A5019308020101780003CB40CB",
    0x95: "A5019508010CFD0CFE0CFE40A1",
}
JK_14 = (
    "4E57011B00000000060001792A010EED020EFA030EF7040EEC050EF8060EFA070EF1080EF8090EE30A0EFA0B0EF1"
    "0C0EFB0D0EFB0E0EF280001D81001E82001C8314EF8480D0850F860287000489000000008A000E8B00008C00078E"
    "16268F10AE900FD2910FA0920005930BEA940C1C95000596012C9700079800039900059A00059B0CE49C00089D01"
    "9E005A9F0046A00064A10064A20014A30046A40046A5FFECA6FFF6A7FFECA8FFF6A90EAA0000000EAB01AC01AD04"
    "11AE01AF01B0000AB114B231323334353600000000B300B4496E707574205573B532313031B60000E200B748362E"
    "585F5F53362E312E33535F5FB800B900000000BA425433303732303230313230303030323030353231303031C001"
    "0000000068000054D1"
)
JK_16 = (
    "4E570121000000000600017930010C81020C81030C82040C81050C83060C81070C71080C81090C7C0A0C830B0C82"
    "0C0C830D0C830E0C830F0C83100C82800012810010820010831401840045850F860287001189000005008A00108B"
    "00008C00038E16D08F1090900E42910DDE920005930A5A940ABE95000596012C97003C98012C99001E9A001E9B0D"
    "7A9C000A9D019E005A9F0046A00064A10064A20014A30046A40046A50000A60005A7FFECA8FFF6A910AA00000051"
    "AB01AC01AD02D5AE01AF01B0000AB114B231323334353600000000B300B4496E707574205573B532313036B60001"
    "6400B748372E585F5F53372E312E30485F5FB800B900000000BA4254333037323032303132303030303230303532"
    "31303031C001000000006800004AB1"
)

REQUESTS = {"jbd": 2, "daly": 5, "jk": 1}  # in a round

SMART_BMS_TYPES = ("jbd", "daly", "jk")
each_type = pytest.mark.parametrize("kind", SMART_BMS_TYPES)


class Line:
    """A driver and an emulated board, between which `change(request, reply)` meddles."""

    def __init__(self, kind, cell_count=16, voltage_v=52.8, period_ms=50, **settings):
        self.board = board = BOARDS[kind](cell_count)
        self.pack, self.period_ms = [12.3, voltage_v, 21.0], period_ms
        self.change = lambda request, reply: reply
        self.true_reply = true_reply = board._reply
        board._reply = lambda request: self.change(request, true_reply(request))
        self.sensor = driver_class(kind)(SimpleNamespace(uart=self._open), settings)
        self.sensor.start()

    def _open(self, _settings, baud):
        assert baud == self.board.BAUD
        return self.board

    def run(self, seconds):
        """Every set of readings that the driver gave, in order."""
        seen = []
        for _ in range(round(1000 * seconds / self.period_ms)):
            self.board.elapse(self.period_ms, *self.pack)
            self.sensor.sample(self.period_ms)
            if self.sensor.cells_v and self.readings() not in seen[-1:]:
                seen.append(self.readings())
        return seen

    def readings(self):
        values = {name: getattr(self.sensor, name) for name in READINGS}
        known = {name: value for name, value in values.items() if not math.isnan(value)}
        return known | {"cells_v": self.sensor.cells_v}


def has(readings, **expected):
    assert {name: readings.get(name) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("frame", "cell_count", "capacity_ah", "expected"),
    [
        (JBD_8, 8, 560, (26.40, 6.04, 0.84, 20.7, 21.0)),
        (JBD_4, 4, 200, (13.75, 0.0, 0.96, 26.2, 26.2)),
    ],
)
def test_captured_jbd_status(frame, cell_count, capacity_ah, expected):
    line = Line("jbd", cell_count, expected[0])
    line.change = lambda request, reply: bytes.fromhex(frame) if request[2] == 3 else reply
    (readings,) = line.run(1)
    names = ("voltage_v", "current_a", "bms_soc", "temperature_c", "highest_temperature_c")
    has(readings, **dict(zip(names, expected, strict=True)), charge_enabled=1, discharge_enabled=1)
    assert line.sensor.ratings == {"capacity_ah": pytest.approx(capacity_ah)}


def test_captured_jbd_cells():
    line = Line("jbd", 4, 15.6)
    line.change = lambda request, reply: bytes.fromhex(JBD_CELLS) if request[2] == 4 else reply
    (readings,) = line.run(1)
    assert readings["cells_v"] == (3.909, 3.901, 3.895, 3.901)
    has(readings, lowest_cell_v=3.895, highest_cell_v=3.909)


def test_captured_daly_frames():
    line = Line("daly")
    line.change = lambda request, reply: (
        bytes.fromhex(DALY.get(request[2], "")) + (reply[13 * (request[2] in DALY) :])
    )
    (readings,) = line.run(2)
    has(readings, voltage_v=52.8, current_a=6.3, bms_soc=0.956)
    has(readings, charge_enabled=1, discharge_enabled=1)
    assert readings["cells_v"][:3] == (3.325, 3.326, 3.326)
    assert line.sensor.ratings["capacity_ah"] == pytest.approx(248.64 / 0.956)


@pytest.mark.parametrize(
    ("frame", "cell_count", "capacity_ah", "expected"),
    [
        (JK_14, 14, 14, (3.811, 3.835, 53.59, -2.08, 29, 30)),
        (JK_16, 16, 81, (3.185, 3.203, 51.21, 0.69, 16, 16)),
    ],
    ids=["14 cells", "16 cells"],
)
def test_captured_jk_frames(frame, cell_count, capacity_ah, expected):
    line = Line("jk")
    line.change = lambda request, reply: bytes.fromhex(frame)
    (readings,) = line.run(1)
    names = ("lowest_cell_v", "highest_cell_v", "voltage_v", "current_a", "temperature_c")
    has(readings, **dict(zip((*names, "highest_temperature_c"), expected, strict=True)))
    has(readings, bms_soc=0.15, charge_enabled=1, discharge_enabled=1)
    assert len(readings["cells_v"]) == cell_count
    assert line.sensor.ratings["capacity_ah"] == capacity_ah


@each_type
@pytest.mark.parametrize("period_ms", [10, 100])
@pytest.mark.parametrize("cell_count", [4, 16, 32])
def test_an_emulated_pack_is_read_and_only_read(kind, period_ms, cell_count):
    line = Line(kind, cell_count, 3.3 * cell_count, period_ms)
    line.board.cell_offsets_v = [-0.2, 0.2] + [0.0] * (cell_count - 2)
    line.board.charge_enabled, line.pack[0], line.pack[2] = False, -40.5, -7.0
    (readings,) = line.run(10)
    has(readings, current_a=-40.5, voltage_v=3.3 * cell_count, lowest_cell_v=3.1)
    has(readings, highest_cell_v=3.5, temperature_c=-7, highest_temperature_c=-6, bms_soc=0.5)
    has(readings, charge_enabled=0, discharge_enabled=1)
    assert line.board.strange_requests == 0


@each_type
def test_the_declared_dead_band_covers_the_boards_and_open_probes_are_unknown(kind):
    line = Line(kind)
    line.pack[0], line.pack[2] = 0.3, math.nan
    has(line.run(2)[0], current_a=0, temperature_c=None, highest_temperature_c=None)
    line.pack[0] = line.sensor.DECLARED["current_dead_band_a"]
    has(line.run(3)[-1], current_a=line.pack[0])


@pytest.mark.parametrize(
    ("kind", "quirk", "value"),
    [
        ("daly", "first_page", 0),
        ("daly", "least_pages", 16),
        ("jk", "version", 0),
        ("jk", "reply_ms", 4800),
        ("jbd", "asleep", True),
    ],
)
def test_a_boards_quirk_changes_no_reading(kind, quirk, value):
    line = Line(kind)
    setattr(line.board, quirk, value)
    assert line.run(15) == Line(kind).run(2)


@each_type
def test_an_rs485_adapters_echo_and_glitches_are_passed_over(kind):
    line = Line(kind)
    line.change = lambda request, reply: request + b"\x00" + reply + b"\xff"
    assert line.run(3) == Line(kind).run(2)


def test_a_daly_that_counts_the_other_way_never_gives_the_wrong_sign():
    line = Line("daly")
    line.board.discharge_sign = -1
    assert [each.get("current_a") for each in line.run(5)] == [None, 12.3]


def test_a_current_that_turns_within_a_round_does_not_turn_dalys_sign():
    line = Line("daly")
    line.run(5)
    braking = bytes.fromhex("A5019308010101780003CB40CA")
    line.change = lambda request, reply: braking if request[2] == 0x93 else reply
    assert [each["current_a"] for each in line.run(2)] == [12.3]


def test_a_large_jbd_counts_in_its_own_unit_and_a_full_field_is_reported():
    has(Line("jbd", current_unit_a=0.1).run(1)[0], current_a=123)
    line = Line("jbd")
    line.pack[0] = 400.0
    line.run(1)
    assert line.sensor.problems == ("current_saturated",)


@pytest.mark.parametrize(
    ("kind", "trouble"),
    [*((kind, "connected") for kind in SMART_BMS_TYPES), ("daly", "asleep"), ("jk", "asleep")],
)
def test_silence_is_reported_and_recovered_from(kind, trouble):
    line = Line(kind)
    expected, normal = line.run(2), getattr(line.board, trouble)
    setattr(line.board, trouble, not normal)
    with pytest.raises(SensorError, match="sensor_silent"):
        line.run(8)
    setattr(line.board, trouble, normal)
    line.sensor.start()
    assert math.isnan(line.sensor.current_a)
    assert line.run(2) == expected


def test_jks_password_is_kept_nowhere():
    line = Line("jk")
    line.run(0.5)
    assert JK_PASSWORD in line.true_reply(line.sensor._request)
    assert JK_PASSWORD.decode() not in repr((line.readings(), line.sensor.ratings))
    line.change = lambda request, reply: reply[:-1]
    with pytest.raises(SensorError) as raised:
        line.run(9)
    assert (raised.value.args, raised.value.__context__) == (("sensor_garbled",), None)


def survives(kind, damage):
    """Damage one reply of each round. Readings stay right, or unknown, and then come back."""
    line = Line(kind)
    expected = Line(kind).run(2)
    line.change = damage
    assert line.run(2) in ([], expected)
    line.change = lambda request, reply: reply
    line.sensor.start()
    line.board.elapse(1000, *line.pack)
    assert line.run(3) == expected


@each_type
@given(st.integers(0, 4), st.integers(0, 400), st.integers(0, 90), st.binary(max_size=1))
def test_a_changed_added_or_lost_byte_gives_no_wrong_value(kind, which, place, lost, added):
    """Up to 90 bytes in a row may be lost."""
    requests = []

    def damage(request, reply):
        requests.extend({request} - set(requests))
        at, count = place % len(reply), min(lost, 1) if added else lost
        is_hit = requests.index(request) == which % REQUESTS[kind]
        return reply[:at] + added + reply[at + count :] or b"\0" if is_hit else reply

    survives(kind, damage)


@each_type
@given(st.binary(min_size=1, max_size=900), st.booleans())
def test_arbitrary_bytes_give_no_wrong_value(kind, noise, then_reply):
    survives(kind, lambda request, reply: noise + reply * then_reply)


@each_type
@given(st.lists(st.integers(1, 40), min_size=1, max_size=20))
def test_a_reply_may_arrive_in_any_pieces(kind, sizes):
    line = Line(kind, period_ms=10)
    read, turns = line.board.readinto, iter(range(10**6))

    def in_pieces(buffer):
        turn = next(turns)  # a pause of 50 ms after every third piece
        size = sizes[turn % len(sizes)] if turn % 8 < 3 else 0
        return read(memoryview(buffer)[:size])

    line.board.readinto = in_pieces
    line.sensor.STALE_MS = 10_000
    assert line.run(5) == Line(kind).run(2)


@pytest.mark.soak
@each_type
def test_few_rounds_with_two_bad_bytes_give_a_wrong_value(kind):
    draw, wrong, trials = random.Random(1), 0, 10_000
    expected = Line(kind).run(1)
    for _ in range(trials):
        line, left = Line(kind), [draw.randrange(REQUESTS[kind])]

        def damage(_request, reply, left=left):
            frame, left[0] = bytearray(reply), left[0] - 1
            for place in draw.sample(range(len(frame)), 2) if left[0] == -1 else ():
                frame[place] ^= draw.randrange(1, 256)
            return bytes(frame)

        line.change = damage
        wrong += line.run(1) not in ([], expected)
    print(f"{kind}: {wrong} of {trials}")
    assert expected
    assert wrong < trials / 256


def resealed(kind, frame):
    """With the right checksum, as a board with other ideas would send it."""
    if kind == "jbd":
        return frame[:-3] + (-sum(frame[2:-3]) % 0x10000).to_bytes(2, "big") + frame[-1:]
    if kind == "jk":
        return frame[:-2] + (sum(frame[:-4]) % 0x10000).to_bytes(2, "big")
    pages = (frame[at : at + 12] for at in range(0, len(frame), 13))
    return b"".join(page + bytes([sum(page) % 256]) for page in pages)


@each_type
def test_nonsense_under_a_right_checksum_neither_crashes_nor_passes_the_cross_check(kind):
    draw, refused = random.Random(1), 0

    def scramble(_request, reply):
        frame = bytearray(reply)
        frame[draw.randrange(len(frame))] = draw.randrange(256)
        return resealed(kind, bytes(frame))

    for _ in range(300):
        line = Line(kind)
        line.change = scramble
        seen = line.run(1)
        refused += not seen
        for readings in seen:
            assert sum(readings["cells_v"]) == pytest.approx(readings["voltage_v"], rel=0.06)
            assert readings["bms_soc"] <= 1
    assert 30 < refused < 300
