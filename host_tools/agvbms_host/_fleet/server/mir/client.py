"""MiR's REST interface, version 2.0.0. No request is ever repeated here."""

import hashlib
from dataclasses import dataclass
from typing import Any, Self

import httpx

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.state.report import Report, label, number, percentage, table, tables
from agvbms_host._fleet.server.threads.configuration import Robot

OPEN = ("Pending", "Executing")
ENDED = ("Done", "Aborted", "Abort")

_READY_STATES = (3, 5, 7, 8, 9)  # ready, executing, completed, docked, docking
_MOST_ERRORS = 10
_LONG_QUEUE = 200  # entries; a robot keeps them all, and a year's would be a megabyte each second


class MirError(RuntimeError):
    """A request failed. Unless the robot `refused` it, it may have taken effect all the same."""

    def __init__(self, text: str, status: int | None = None) -> None:
        super().__init__(text)
        self.status = status
        self.refused = status is not None and 400 <= status < 500 and status != 408


@dataclass(frozen=True)
class Entry:
    """One entry of a robot's mission queue."""

    id: int
    state: str  # Pending, Executing, Done, Aborted, Abort, or one that is not documented
    mission_guid: str
    message: str  # ours at first, but the mission's actions write over it
    started: bool
    finished: bool
    priority: Any
    parameters: Any

    @property
    def has_ended(self) -> bool:
        """Whether the robot has done with it, well or not."""
        return self.finished or self.state in ENDED


class MirClient:
    """Use it in a `with` block."""

    def __init__(self, robot: Robot) -> None:
        digest = hashlib.sha256(robot.password.encode()).hexdigest()
        self._robot = robot
        self._is_long, self._can_search = False, True
        self._http = httpx.Client(
            base_url=robot.url,
            auth=(robot.user, digest),
            headers={"Accept-Language": "en_US", "Content-Type": "application/json"},
            timeout=robot.timeout_s,
            trust_env=False,  # the login must not go to a proxy
            verify=robot.url.startswith("https"),  # loading certificates is slow
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def status(self, boot: str, sequence: int, now_s: float) -> Report:
        """The battery and the position. A MiR gives no voltage, current or temperature."""
        try:
            status = table(self._request("GET", "status"), "the status")
            position = table(status.get("position") or {}, "position")
            errors = tables(status.get("errors"))[:_MOST_ERRORS]
            ready = status.get("state_id") in _READY_STATES
            notices = [label(error.get("description"), 60) for error in errors]
            return Report(
                self._robot.id,
                "mir",
                boot,
                sequence,
                received_s=now_s,
                time_s=now_s,
                is_live=True,
                soc=percentage(status.get("battery_percentage"), "battery_percentage"),
                ready=ready,
                notices=(*([] if ready else [label(status.get("state_text"), 60)]), *notices),
                x_m=number(position.get("x"), "position.x"),
                y_m=number(position.get("y"), "position.y"),
                map_id=label(status.get("map_id")),
                name=label(status.get("robot_name")),
                vehicle_type=self._robot.vehicle_type,
            )
        except InputError as error:
            raise MirError(f"GET status: {error}") from error

    def missions(self) -> dict[str, str]:
        """The names of the missions that it can run, by guid."""
        found = tables(self._request("GET", "missions"))
        return {
            label(item.get("guid")): label(item.get("name")) for item in found if item.get("guid")
        }

    def queue(self, from_id: int = 0) -> dict[int, str]:
        """The state of every entry, finished ones included, or at least of those from one on."""
        if self._is_long and self._can_search and from_id:
            newer = {"fieldname": "id", "operator": ">", "value": str(from_id - 1)}
            try:
                found = self._states("POST", "mission_queue/search", {"filters": [newer]})
                if from_id in found:  # else it was deleted, or the filter was not understood
                    return found
            except MirError as error:
                self._can_search = error.status in (None, 401)
        found = self._states("GET", "mission_queue")
        self._is_long = len(found) > _LONG_QUEUE
        return found

    def entry(self, entry_id: int) -> Entry | None:
        """One entry in full, or None if it is gone."""
        try:
            entry = self._request("GET", f"mission_queue/{entry_id:d}")
        except MirError as error:
            if error.status == 404:
                return None
            raise
        if not _is_entry(entry):
            raise MirError(f"GET mission_queue/{entry_id}: the answer is not an entry.")
        return Entry(
            entry_id,
            label(entry["state"]),
            label(entry.get("mission_id")),
            label(entry.get("message")),
            bool(entry.get("started")),
            bool(entry.get("finished")),
            entry.get("priority"),
            entry.get("parameters"),
        )

    def post(self, mission_guid: str, tag: str, options: dict[str, Any]) -> int:
        """Append a mission, and give its entry."""
        body = {**options, "mission_id": mission_guid, "message": tag}
        entry = self._request("POST", "mission_queue", body)
        if not isinstance(entry, dict) or type(entry.get("id")) is not int:
            raise MirError("POST mission_queue: the answer has no id.")
        return int(entry["id"])

    def delete(self, entry_id: int) -> None:
        """Abort one entry. `:d` refuses an empty id, which would abort them all."""
        try:
            self._request("DELETE", f"mission_queue/{entry_id:d}")
        except MirError as error:
            if error.status != 404:
                raise

    def _states(self, method: str, path: str, body: Any = None) -> dict[int, str]:
        entries = self._request(method, path, body)
        if not isinstance(entries, list) or not all(map(_is_entry, entries)):
            # Read in part, it would look as though missions had left the queue.
            raise MirError(f"{method} {path}: the answer is not a list of entries.")
        return {entry["id"]: label(entry["state"]) for entry in entries}

    def _request(self, method: str, path: str, body: Any = None) -> Any:
        try:
            response = self._http.request(method, path, json=body)
        except httpx.HTTPError as error:
            raise MirError(f"{method} {path}: no answer ({type(error).__name__}).") from error
        if response.status_code == 401:
            raise MirError("the robot refused the user and password.", 401)
        try:
            document = response.json() if response.content else None
        except (ValueError, RecursionError):
            if response.is_success:
                raise MirError(f"{method} {path}: the answer is not JSON.") from None
            document = None
        if not response.is_success:
            words = label(document.get("error_human")) if isinstance(document, dict) else ""
            text = f"{method} {path}: status {response.status_code} {words}".rstrip(" .")
            raise MirError(f"{text}.", response.status_code)
        return document


def _is_entry(entry: Any) -> bool:
    return (
        isinstance(entry, dict)
        and type(entry.get("id")) is int
        and isinstance(entry.get("state"), str)
    )
