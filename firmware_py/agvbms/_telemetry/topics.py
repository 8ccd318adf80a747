"""Where a vehicle's messages appear on an MQTT broker."""

ROOT = "agvbms/v1"
TELEMETRY = "telemetry"
STATUS = "status"
VDA_5050 = "vda5050"
ROS = "battery_state"

# The states that the status topic retains. The broker itself publishes the last.
ONLINE = "online"
OFFLINE = "offline"
LOST = "lost"


def topic(vehicle_id: str, leaf: str) -> str:
    """One vehicle's topic, or every vehicle's if `vehicle_id` is "+"."""
    return f"{ROOT}/{vehicle_id}/{leaf}"


def status_payload(vehicle_id: str, state: str) -> bytes:
    """What the status topic holds."""
    return f'{{"format_version":1,"vehicle_id":"{vehicle_id}","state":"{state}"}}'.encode()
