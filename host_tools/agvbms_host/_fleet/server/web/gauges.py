"""The fleet's present state, as Prometheus gauges."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from agvbms_host._fleet.dispatch.alerts import Kind
from agvbms_host._fleet.server.threads.engine import Engine
from agvbms_host._fleet.server.web import views

_VEHICLE_FIGURES = {
    "soc": ("soc_ratio", "State of charge."),
    "soc_low": ("soc_low_ratio", "The low end of its interval."),
    "soh": ("soh_ratio", "State of health."),
    "current_a": ("current_amperes", "Positive on discharge."),
    "voltage_v": ("voltage_volts", "The pack's voltage."),
    "temperature_c": ("temperature_celsius", "The pack's temperature."),
    "time_to_empty_low_s": ("time_to_empty_low_seconds", "The cautious time to empty."),
}


class FleetGauges(Collector):
    """A figure that is unknown or stale has no sample, so that it cannot be taken for fresh."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Read at each scrape."""
        engine, now_s = self._engine, self._engine.clock()
        with engine.looking() as fleet:
            vehicles = [views.vehicle(fleet, record, now_s) for record in fleet.vehicles.values()]
            alerts = Counter(alert.kind for alert in fleet.rules.active())
            states = Counter(mission.state for mission in fleet.missions)
            control = fleet.control
        fresh = [vehicle for vehicle in vehicles if not vehicle["stale"]]
        for key, (name, text) in _VEHICLE_FIGURES.items():
            figures = {item["id"]: item[key] for item in fresh if item[key] is not None}
            yield _family(f"vehicle_{name}", text, "vehicle", figures)
        ages = {item["id"]: now_s - item["time_s"] for item in vehicles if item["time_s"]}
        yield _family("vehicle_age_seconds", "The age of its latest reading.", "vehicle", ages)
        freshness = {"fresh": len(fresh), "stale": len(vehicles) - len(fresh)}
        yield _family("vehicles", "Known vehicles.", "state", freshness)
        kinds = get_args(Kind)
        yield _family("alerts_open", "Open alerts.", "kind", {kind: alerts[kind] for kind in kinds})
        missions = {name: states[name] for name in ("waiting", "queued", "running", "held")}
        yield _family("missions_open", "Open missions.", "state", missions)
        down = dict.fromkeys(engine.out_of_order(), 1)
        yield _family("link_down", "The server's links that are out of order.", "link", down)
        yield GaugeMetricFamily("agvbms_control", "1 while dispatch acts.", float(control))
        yield GaugeMetricFamily("agvbms_backlog", "Messages that await a commit.", engine.waiting)


def _family(name: str, text: str, label: str, values: dict[str, int]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"agvbms_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
