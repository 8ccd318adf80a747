"""The bodies of the REST interface. These are public: fields are added, and never changed."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from agvbms_host._fleet.dispatch.alerts import Alert
from agvbms_host._fleet.dispatch.decision import PassedOver
from agvbms_host._fleet.server.state.records import MissionState
from agvbms_host._fleet.server.state.report import Source
from agvbms_host._fleet.server.store.history import SERIES

MOST_IN_A_REQUEST = 1000

Text = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")]
Id = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f/.][^\x00-\x1f/]*$")]
VehicleId = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f/]*$")]
Amount = Annotated[float, Field(ge=0, le=1e7)]
UnixTime = Annotated[float, Field(ge=0, le=1e11, description="Unix time in seconds")]


class Request(BaseModel):
    """A misspelt field is refused, since a lost deadline or payload would go unnoticed."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Plan(BaseModel):
    """What a mission asks for."""

    id: Id | None = Field(None, description="Give one, and the request is safe to repeat.")
    name: Text = ""
    kind: Text = Field("", description="Missions of one kind cost alike.")
    duration_s: Amount | None = None
    distance_m: Amount = 0.0
    payload_kg: Amount = 0.0
    stops: int = Field(0, ge=0, le=100_000, description="Turns and stops")
    lift_m: Amount = 0.0
    release_s: UnixTime | None = None
    deadline_s: UnixTime | None = None
    return_s: Amount = Field(0.0, description="The part of the duration after the delivery")
    vehicle_type: Text = Field("", description="The only type that can do it")
    vehicle_ids: list[VehicleId] = Field([], max_length=1000, description="The only vehicles")
    mir_mission_id: Text = Field("", description="Its guid on MiR robots")


class NewMission(Plan, Request):
    """A round trip, as planned. Give its figures, or a `kind` that has been driven before."""

    vehicle_id: VehicleId | None = Field(None, description="Where the plant has queued it")


class Start(Request):
    """The vehicle that sets out."""

    vehicle_id: VehicleId


class Finish(Request):
    """Only missions that are `done` teach the energy model."""

    outcome: Literal["done", "failed"] = "done"


class Acknowledgement(Request):
    """Who has seen the alert."""

    by: Text = ""


class Acknowledgements(Acknowledgement):
    """Who has seen which alerts."""

    ids: list[Text] = Field(max_length=MOST_IN_A_REQUEST)


class PackChange(Request):
    """Who fitted the pack."""

    by: Text = ""


class Control(Request):
    """Whether dispatch acts, or only advises."""

    enabled: bool


class VehicleChange(Request):
    """What is left out stays as it is."""

    name: Text | None = None
    vehicle_type: Text | None = None
    in_service: bool | None = None


class Problem(BaseModel):
    """Why a request failed."""

    detail: str


class Rejection(BaseModel):
    """A message that was counted and dropped."""

    index: int
    reason: str


class Receipt(BaseModel):
    """Sent once the messages are committed."""

    stored: int
    duplicates: int
    rejected: list[Rejection]


class Mission(Plan):
    """A mission and what became of it."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)

    id: str
    origin: Literal["api", "mir", "vda5050", "dispatch"]
    state: MissionState
    vehicle_id: str | None
    reason: str = Field(description="For its last move or its end")
    passed_over: list[PassedOver] = Field(description="When dispatch chose its vehicle")
    is_charge: bool
    created_s: float
    started_s: float | None
    finished_s: float | None
    soc_drop: float | None
    expected_soc_drop: float | None


class QueueStep(BaseModel):
    """A mission in a vehicle's queue, and the SOC predicted after it."""

    mission_id: str
    name: str
    running: bool
    end_s: float | None
    soc_after: float | None
    soc_after_low: float | None
    affordable: bool | None


class Vehicle(BaseModel):
    """A vehicle's latest figures. SOC and health run from 0 to 1; unknown is null."""

    id: str
    name: str
    vehicle_type: str
    sources: list[Source]
    activity: Literal["working", "charging", "to_charger", "idle", "stopped"]
    in_service: bool
    parked: bool = Field(description="The operator has taken it out of service.")
    stale: bool = Field(description="Its figures are too old to act on.")
    time_s: float | None = Field(description="When they were measured")
    received_s: float | None
    soc: float | None
    soc_low: float | None
    soc_high: float | None
    current_a: float | None
    voltage_v: float | None
    temperature_c: float | None
    highest_temperature_c: float | None
    lowest_cell_v: float | None
    highest_cell_v: float | None
    bms_soc: float | None = Field(description="By the pack's own BMS; never acted on")
    time_to_empty_s: float | None
    time_to_empty_low_s: float | None
    soh: float | None = Field(description="The figure that dispatch and the alerts act on")
    soh_low: float | None
    soh_high: float | None
    soh_time_s: float | None = Field(description="When the capacity was last measured")
    soh_outdated: bool
    soh_note: str = Field(description="What to know before acting on it")
    remaining_days_low: float | None = Field(description="The pack's life, when last assessed")
    remaining_days_high: float | None
    faults: list[str]
    notices: list[str]
    x_m: float | None
    y_m: float | None
    map_id: str
    charge_to_soc: float | None
    missions_done: int
    queue: list[QueueStep]


class Pack(BaseModel):
    """A pack that a vehicle has, or had."""

    number: int = Field(description="From 1; `log.csv` takes it as `pack`.")
    fitted_s: float | None = Field(description="Null for the one that it came with")
    removed_s: float | None
    by: str = Field(description="Who said that it was removed")
    soh: float | None = Field(description="When it was removed")


class Shortfall(BaseModel):
    """Why one vehicle cannot take a mission, in shares of its own pack."""

    vehicle_id: str
    cause: str
    needed_soc: float | None
    available_soc: float | None
    reserve_soc: float | None


class Advice(BaseModel):
    """One part of the latest decision."""

    action: Literal["assign", "hand_over", "withdraw", "refuse", "charge", "stop_charging"]
    due: bool = Field(description="It is to be done now; the rest may yet change.")
    mission_id: str | None = None
    vehicle_id: str | None = None
    from_vehicle_id: str | None = None
    cause: str | None = Field(None, description="Of a refusal")
    reason: str
    start_s: float | None = Field(None, description="Planned, or for a refusal roughly foreseen")
    shortfalls: list[Shortfall] = []
    passed_over: list[PassedOver] = []


class Action(Advice):
    """Advice that was carried out."""

    time_s: float
    mission_name: str | None


class Decision(BaseModel):
    """What dispatch would do, or with control on has done."""

    time_s: float | None
    control: bool
    advice: list[Advice]


class Order(BaseModel):
    """What one vehicle should do now."""

    vehicle_id: str
    action: Literal["run", "charge", "wait"]
    mission: Mission | None
    charge_to_soc: float | None


class Orders(BaseModel):
    """Empty while control is off."""

    control: bool
    orders: list[Order]


class Overview(BaseModel):
    """All that the operator's page shows."""

    time_s: float
    control: bool
    may_command: bool = Field(description="Whether this request's token could")
    reserve_soc: float
    problems: dict[str, str] = Field(description="The server's links that are out of order")
    dropped_messages: int
    last_drop: str
    vehicles: list[Vehicle]
    alerts: list[Alert]
    waiting_count: int
    missions: list[Mission] = Field(description="The first of those that are held or waiting")
    done: list[Action] = Field(description="The last moves and charges, newest first")
    advice: list[Advice] = Field(description="Abridged: /decision has all of it")


_COLUMNS: dict[str, Any] = {"from_s": float, "to_s": float, "step_s": float, "time_s": list[float]}
_COLUMNS |= dict.fromkeys(SERIES, list[float | None])
History = create_model(
    "History", __doc__="Means over each step with readings, as columns of equal length.", **_COLUMNS
)


class Health(BaseModel):
    """A pack's health, from its stored history."""

    assessed_s: float | None
    note: str = Field(description="Why there is no report, if there is none")
    report: dict[str, Any] | None = Field(description="As `agvbms health --json` gives one pack")
    cells: dict[str, Any] | None = Field(None, description="From the lowest and highest cell")
