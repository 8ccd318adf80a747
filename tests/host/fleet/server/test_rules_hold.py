"""The server's rules, under any order of messages, commands, restarts and jumps of its clock.

The test keeps its own account of the truth: which of a vehicle's messages is the newest to have
arrived, how long ago it was really sent, and where each order really ended.
"""

import inspect
import random
from dataclasses import dataclass, field

import pytest
from tests.host.fleet.server.messages import telemetry, vda_state
from tests.host.fleet.server.rig import START_S

STALE_S, RESERVE = 35, 0.2
LEAST_SOC_PER_M = 2e-5  # missions here cost more, and so says the prior
GAUGES, ROBOTS = ("tug", "fork"), ("2.1.0", "3.0.0")
# What each step's parameter of this name is drawn from.
CHOICES = {
    "name": GAUGES + ROBOTS,
    "robot": ROBOTS,
    "soc": [0.9, 0.8, 0.6, 0.21, 0.05],
    "fate": ["arrives"] * 3 + ["is held up"],
    "index": range(50),
    "seconds": [1, 20, 40, 700],
    "by_s": [-3600, -20, 20],
    "behind_s": [0, 20],
    "kind": ["", "", "", "tug"],
    "distance_m": [600, 600, 900_000],
    "outcome": ["done", "failed"],
    **dict.fromkeys(("control", "queued", "claim", "arrives"), (True, True, True, False)),
    **dict.fromkeys(("parked", "stopped"), (False, False, False, True)),
}
STEPS = {
    **dict.fromkeys(("wait", "jump", "restart", "switch", "reboot", "park"), 1),
    **dict.fromkeys(("plan", "start", "claim_amid_messages", "submit", "finish"), 2),
    **dict.fromkeys(("report", "deliver", "drive"), 4),
}


@dataclass
class Sent:
    number: int
    sent_s: float
    soc: float
    ready: bool
    body: dict


@dataclass
class Truth:
    boot: int = 1
    sequence: int = 5000
    booted_s: float = START_S - 5000
    clock_s: float = 0.0  # how far its own is ahead
    in_service: bool = True
    order: str = ""
    is_driving: bool = False
    sent: list = field(default_factory=list)
    newest: Sent | None = None  # of those that have arrived


class Plant:
    def __init__(self, rig):
        self.rig = rig
        self.granted, self.finished = 0, set()  # to show that the checks had something to check
        self.true_s, self.control, self.has_jumped = START_S, False, False
        self.truth = {name: Truth() for name in GAUGES + ROBOTS}
        self.missions, self.reached, self.told = {}, set(), {}
        self.switch(True)
        for name in self.truth:
            self.report(name, 0.9, "arrives", False)
            self.park(name, False)

    def wait(self, seconds):
        self.true_s += seconds
        self.rig.now_s += seconds

    def jump(self, by_s):
        self.has_jumped = True
        self.rig.tick()
        self.rig.now_s += by_s
        self.rig.tick()

    def restart(self):
        self.rig.restart()

    def switch(self, control):
        self.control = control
        self.rig.control(control)

    def plan(self):
        self.rig.plan()

    def park(self, name, parked):
        self.truth[name].in_service = not parked
        self.rig.ask("PATCH", f"vehicles/{name}", {"in_service": not parked})

    def reboot(self, name, soc, behind_s):
        self.wait(1)
        it = self.truth[name]
        it.boot, it.sequence, it.booted_s = it.boot + 1, 0, self.true_s
        it.clock_s = 0 if name in ROBOTS else -behind_s
        it.order, it.is_driving = "", False
        self.report(name, soc, "arrives", False)
        it.sequence += 100
        self.wait(30)

    def report(self, name, soc, fate, stopped):
        self.wait(1)
        it = self.truth[name]
        time_s = self.true_s + it.clock_s
        if name in GAUGES:
            marks = {
                "boot": it.boot,
                "sequence": it.sequence,
                "uptime_s": self.true_s - it.booted_s,
            }
            body = telemetry(name, time_s, soc, vehicle_type=name, **marks)
        else:
            order = it.order, ["shelf"] * it.is_driving
            body = vda_state(name, time_s, 100 * soc, name, order, headerId=it.sequence)
            if it.order and not it.is_driving and it.order not in self.reached:
                body |= {"lastNodeId": "dock", "lastNodeSequenceId": 0}
            key = next(iter(body["safetyState"]))
            body["safetyState"][key] = "MANUAL" if stopped else "NONE"
        it.sequence += 1
        it.sent.append(Sent(len(it.sent), self.true_s, soc, name in GAUGES or not stopped, body))
        if fate == "arrives":
            self.deliver(name, -1)

    def deliver(self, name, index):
        """One that was held up, or one that has come before."""
        it = self.truth[name]
        message = it.sent[index % len(it.sent)]
        self.rig.post("telemetry" if name in GAUGES else "vda5050/state", message.body)
        if it.newest is None or message.number > it.newest.number:
            it.newest = message

    def drive(self, robot, index, soc, arrives, fate):
        """Take an order, or end the one under way at its last node or short of it."""
        it = self.truth[robot]
        if it.is_driving and arrives:
            self.reached.add(it.order)
        elif not it.is_driving:
            taken = {each.order for each in self.truth.values()} | self.reached
            free = [key for key in self.missions if key not in taken and self.is_unbegun(key)]
            it.order = free[index % len(free)] if free else f"order at {self.true_s}"
        it.is_driving = not it.is_driving
        self.report(robot, soc, fate, False)

    def is_unbegun(self, mission_id):
        return self.rig.get(f"missions/{mission_id}")["state"] in ("waiting", "queued")

    def submit(self, name, queued, kind, distance_m, claim):
        mission = {"id": f"m{len(self.missions)}", "distance_m": distance_m, "vehicle_type": kind}
        self.missions[mission["id"]] = mission
        self.rig.post("missions", mission | {"vehicle_id": name if queued else None})
        if claim:
            self.start(name, -1)

    def claim_amid_messages(self, name, soc, stopped, fate, index):
        """A good reading may come after a worse one that is newer, just before a claim."""
        self.report(name, 0.9, fate, False)
        self.report(name, soc, "arrives", stopped)
        self.deliver(name, -2)
        self.submit(name, True, "", 600, True)
        self.finish(index, "done")

    def start(self, name, index):
        if not self.missions:
            return
        mission = list(self.missions.values())[index % len(self.missions)]
        is_unbegun = self.is_unbegun(mission["id"])
        is_free = not self.rig.get(f"missions?state=running&vehicle_id={name}")
        path = f"/api/v1/missions/{mission['id']}/start"
        granted = self.rig.http.post(path, json={"vehicle_id": name}).status_code == 200
        if is_unbegun and not self.control:
            assert granted == is_free
        elif is_unbegun and granted:
            self.granted += 1
            self.check_fitness(name, mission)

    def check_fitness(self, name, mission):
        it = self.truth[name]
        assert mission["vehicle_type"] in ("", name)
        assert it.in_service
        assert it.newest.ready
        # A reading can be dated no better than the clocks agree.
        skew_s = max(self.true_s - self.rig.now_s, 0)
        assert self.true_s - it.newest.sent_s <= STALE_S + skew_s
        with self.rig.engine.looking() as fleet:
            is_untaught = not any(kind.samples for kind in fleet.energy.types.values())
        assert it.newest.soc - is_untaught * LEAST_SOC_PER_M * mission["distance_m"] >= RESERVE

    def finish(self, index, outcome):
        running = self.rig.get("missions?state=running")
        if running:
            key = running[index % len(running)]["id"]
            self.told[key] = outcome
            self.rig.post(f"missions/{key}/finish", {"outcome": outcome})

    def the_rules_hold(self):
        for vehicle in self.rig.get("vehicles"):
            # Where a clock has jumped it may be in dispute, which holds back a start as well.
            with self.rig.engine.looking() as fleet:
                disputed = fleet.vehicles[vehicle["id"]].disputed if self.has_jumped else []
            held = [vehicle["soc"], *(report.soc for report in disputed)]
            assert pytest.approx(self.truth[vehicle["id"]].newest.soc) in held
        for order in self.rig.get("orders")["orders"]:
            if order["action"] == "run" and order["mission"]["state"] != "running":
                self.check_fitness(order["vehicle_id"], order["mission"])
        missions = self.rig.get("missions")
        for mission in missions:
            if mission["id"] in self.told:
                assert mission["state"] == self.told[mission["id"]]
            elif mission["state"] == "done":
                self.finished.add(mission["id"])
                assert {mission["id"], mission["name"]} & self.reached
        taught = [mission["state"] for mission in missions if mission["soc_drop"] is not None]
        with self.rig.engine.looking() as fleet:
            kinds = fleet.energy.copy().types.values()
        assert taught == ["done"] * sum(len(kind.samples) for kind in kinds)


def live_through(rig, seed, steps):
    plant, draw = Plant(rig), random.Random(seed)
    for name in draw.choices(list(STEPS), list(STEPS.values()), k=steps):
        step = getattr(plant, name)
        arguments = {key: draw.choice(CHOICES[key]) for key in inspect.signature(step).parameters}
        print(name, arguments)  # shown if it fails
        step(**arguments)
        plant.the_rules_hold()
    return plant


def test_the_rules_hold_whatever_happens(make_rig, tmp_path):
    plants = [live_through(make_rig(tmp_path / f"{k}.db", chargers=0), k, 70) for k in range(4)]
    assert sum(plant.granted for plant in plants) >= 3
    assert sum(len(plant.finished) for plant in plants) >= 3


def test_a_late_state_does_not_hide_a_restart_that_a_jumped_clock_left_in_dispute(make_rig):
    live_through(make_rig(chargers=0), 84, 100)


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(4, 104))
def test_they_hold_in_many_more_histories(make_rig, seed):
    live_through(make_rig(chargers=0), seed, 100)
