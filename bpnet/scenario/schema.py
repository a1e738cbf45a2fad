"""The scenario file, format 1. `docs/scenarios.md` explains every key."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from bpnet.errors import suggest
from bpnet.scenario.cell_defaults import with_cell_defaults

FORMAT = 1


class UnknownKey(ValueError):
    def __init__(self, key: str, cure: str) -> None:
        super().__init__(f"is not a key here. {cure}")
        self.key = key


def _not_vanishing(value: float) -> float:
    if value < 1e-30:  # Squares and quotients of such values must not reach 0 or infinity.
        raise ValueError("must be at least 1e-30")
    return value


def _in_order(span: list[int]) -> list[int]:
    if span[0] > span[1]:
        raise ValueError("must be [first, last], with first at most last")
    return span


# The upper bounds lie far past any study. They keep products of a few values finite, or within 64 bits.
Count = Annotated[int, Field(ge=1, le=10**9)]
Index = Annotated[int, Field(ge=0, le=10**12)]
Positive = Annotated[float, Field(gt=0, le=1e15), AfterValidator(_not_vanishing)]
NotNegative = Annotated[float, Field(ge=0, le=1e30)]
Share = Annotated[float, Field(ge=0, le=1)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Spread = Annotated[float, Field(ge=0, le=100)]
Limit = Annotated[float, Field(gt=0, allow_inf_nan=True)]
Cutoff = Annotated[float, Field(ge=-300, allow_inf_nan=True)]
Duration = Annotated[float, Field(ge=0, le=1e9)]
Speed = Annotated[float, Field(ge=0, le=1e4)]
Levels = Annotated[int, Field(ge=2, le=10**9)]
Span = Annotated[list[Index], Field(min_length=2, max_length=2), AfterValidator(_in_order)]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise UnknownKey(key, suggest(key, cls.model_fields))
        return given


class Absence(Section):
    links: Annotated[list[Index], Field(min_length=1)]
    slots: Span


class AnyNetwork(Section):
    absences: list[Absence] = Field(default_factory=list)


class Sparse(AnyNetwork):
    edges_below_noise_db: Cutoff = math.inf
    scoring_below_noise_db: Cutoff = math.inf

    @model_validator(mode="after")
    def _scored_edges(self) -> Self:
        if self.scoring_below_noise_db < self.edges_below_noise_db:
            raise ValueError(
                "scoring_below_noise_db must be at least edges_below_noise_db: every edge is scored"
            )
        return self


class Apartments(Sparse):
    kind: Literal["apartments"] = "apartments"
    links: Count = 5
    rows: Count | None = None
    columns: Count | None = None
    flats_per_link: Annotated[float, Field(ge=1, le=1000)] = 1.8
    flat_m: Positive = 10.0
    wall_loss_db: Spread = 10.0
    walls: Literal["each", "once"] = "each"
    loss: Literal["femto", "tgax-residential", "tgax-enterprise"] = "femto"
    carrier_ghz: Positive = 5.0
    speed_mps: Speed = 0.0
    shadowing_db: Spread = 10.0
    min_distance_m: Positive = 1.0

    @model_validator(mode="after")
    def _room(self) -> Self:
        if (self.rows is None) != (self.columns is None):
            raise ValueError("give both rows and columns, or neither for a grid that grows with the links")
        if self.rows and self.columns and self.rows * self.columns < self.links:
            raise ValueError(
                f"{self.rows} x {self.columns} flats cannot hold {self.links} links: enlarge the grid"
            )
        return self


class DeviceToDevice(Sparse):
    kind: Literal["d2d"]
    links: Count = 50
    side_m: Positive = 500.0
    shortest_m: Positive = 2.0
    longest_m: Positive = 65.0
    carrier_ghz: Positive = 2.4
    antenna_height_m: Positive = 1.5
    serving_gain_db: Decibels = 2.5
    speed_mps: Speed = 0.0
    shadowing_db: Spread = 0.0
    min_distance_m: Positive = 1.0

    @model_validator(mode="after")
    def _room(self) -> Self:
        if not self.shortest_m <= min(self.longest_m, self.side_m / 2) or self.longest_m > 2 * self.side_m:
            raise ValueError("needs shortest_m <= longest_m <= 2 side_m, and shortest_m <= side_m / 2")
        return self


class Positions(Sparse):
    kind: Literal["positions"]
    file: str
    loss_at_1m_db: Decibels = 38.46
    exponent: Annotated[float, Field(gt=0, le=10)] = 3.0
    shadowing_db: Spread = 0.0
    min_distance_m: Positive = 1.0


class GainFile(Sparse):
    kind: Literal["gains"]
    file: str
    unit: Literal["linear", "db", "loss-db"] = "linear"
    rows: Literal["rx", "tx"] | None = None
    variable: str | None = None
    first: Count | None = None
    stack: Literal["first", "last"] | None = None
    over_time: bool = False
    columns: Annotated[list[str | int], Field(min_length=3, max_length=3)] | None = None
    pairs: list[Annotated[list[str | int], Field(min_length=2, max_length=2)]] | None = None
    where: dict[str, str | int | float] | None = None
    sounding_dbm: Decibels | None = None
    missing: Literal["zero"] | None = None
    floor: Annotated[float, Field(allow_inf_nan=True)] | None = None


class Cells(Sparse):
    """On a model, `with_cell_defaults` fills in its keys."""

    kind: Literal["cells"]
    bias_db: Decibels | list[Decibels] = 0.0
    model: Literal["uma", "umi", "inh"] | None = None
    rings: Annotated[int, Field(ge=0, le=100)] | None = None
    users_per_cell: Annotated[float, Field(gt=0, le=10**6)] | None = None
    carrier_ghz: Annotated[float, Field(ge=0.5, le=100)] | None = None
    indoor_share: Share | None = None
    spacing_m: Annotated[float, Field(ge=1, le=10**5)] | None = None
    station_height_m: Annotated[float, Field(gt=1, le=1000)] | None = None
    user_height_m: Annotated[float, Field(ge=1, le=100)] | None = None
    tilt_degrees: Annotated[float, Field(ge=0, le=180)] | None = None
    min_distance_m: NotNegative | None = None
    file: str | None = None
    unit: Literal["linear", "db", "loss-db"] | None = None
    rows: Literal["rx", "tx"] | None = None
    variable: str | None = None
    stack: Literal["first", "last"] | None = None
    over_time: bool | None = None
    missing: Literal["zero"] | None = None
    columns: Annotated[list[str], Field(min_length=3, max_length=3)] | None = None
    where: dict[str, str | int | float] | None = None
    sounding_dbm: Decibels | None = None
    floor: Annotated[float, Field(allow_inf_nan=True)] | None = None
    stations: str | list[str | int] | None = None


class OwnProblem(AnyNetwork):
    kind: Literal["problem"]
    file: str | None = None


class Radio(Section):
    power_dbm: Decibels | list[Decibels] = 0.0
    bandwidth_mhz: Positive = 5.0
    noise_dbm_per_hz: Decibels = -174.0
    noise_figure_db: Decibels = 4.0
    noise_dbm: Decibels | None = None
    fading: Literal["none", "rayleigh"] = "none"
    fading_correlation: Share = 0.0
    doppler_hz: Annotated[float, Field(ge=0, le=1e6)] | None = None


class PowerLevels(Section):
    kind: Literal["levels"] = "levels"
    levels: Levels | list[Levels] = 2
    step_db: Annotated[float, Field(gt=0, le=100)] | None = None


class Subbands(Section):
    kind: Literal["subbands"]
    bands: Annotated[int, Field(ge=1, le=64)] = 4
    levels: Levels | list[Levels] = 2
    shared_budget: bool = False
    allow_off: bool = False


class Beams(Section):
    kind: Literal["beams"]
    antennas: Annotated[int, Field(ge=1, le=64)] = 2
    beams: Annotated[int, Field(ge=1, le=4096)] | list[Annotated[int, Field(ge=1, le=4096)]] = 10
    codebook_file: str | None = None
    allow_off: bool = False


class Rate(Section):
    gap_db: Decibels = 0.0
    cap_bps_per_hz: Limit = math.inf
    table_file: str | None = None

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.table_file and (self.gap_db or self.cap_bps_per_hz < math.inf):
            raise ValueError("a table_file is the whole rate curve: leave out gap_db and cap_bps_per_hz")
        return self


class Utility(Section):
    kind: Literal["sum-rate", "log", "alpha-fair", "beta-fair"] = "sum-rate"
    alpha: Annotated[float, Field(ge=0, le=10)] = 2.0
    beta: Annotated[float, Field(gt=0, le=9)] = 1.0
    weights: NotNegative | list[NotNegative] = 1.0
    price_per_w: NotNegative = 0.0
    over_time: Literal["fixed", "marginal", "queue", "delay", "backpressure"] = "fixed"
    first_average_bps_per_hz: Positive = 1.0
    average_step: Annotated[float, Field(gt=0, le=1)] = 0.1


class Traffic(Section):
    arrival_mbps: NotNegative | list[NotNegative]
    packet_bytes: Count = 1500
    file_kb: Annotated[float, Field(gt=0, le=1e9)] | None = None
    idle_links_transmit: bool = False
    routes: Annotated[list[Annotated[list[Index], Field(min_length=1)]], Field(min_length=1)] | None = None

    @property
    def file_packets(self) -> int:
        """How many packets arrive together. A file is rounded up to whole packets."""
        return max(math.ceil(round(1000 * (self.file_kb or 0) / self.packet_bytes, 9)), 1)


class Outage(Section):
    slots: Span
    silent_tx: list[Index] = Field(default_factory=list)
    silent_rx: list[Index] = Field(default_factory=list)
    cut_off: list[Index] = Field(default_factory=list)


class Channel(Section):
    medium: Literal["ideal", "air", "backhaul"] = "ideal"
    every_slots: Count = 1
    latency_ms: Duration = 1.0
    jitter_ms: Duration = 0.0
    compute_us: Duration = 0.0
    start_spread_us: Duration = 0.0
    stop_when_silent: bool = False
    tx_cross_gains: Literal["fresh", "mean"] = "fresh"
    precision_bits: Literal[64, 32, 16, 8] = 64
    loss: Share = 0.0
    burst_rounds: NotNegative = 0.0
    range_m: Limit = math.inf
    delay_rounds: Annotated[int, Field(ge=0, le=10**6)] = 0
    delay_probability: Share = 1.0
    gain_error_db: Spread = 0.0
    gain_lag_slots: Annotated[int, Field(ge=0, le=1000)] = 0
    outages: list[Outage] = Field(default_factory=list)


class AirTime(Section):
    slot_ms: Positive = 10.0
    control_mbps: Positive = 10.0
    header_bytes: NotNegative = 4.0
    preamble_us: Duration = 8.0
    turnaround_us: Duration = 20.0
    turns: Annotated[int, Field(ge=0, le=4096)] = 0
    control_sinr_db: Decibels | None = None
    sense_dbm: Decibels = -82.0
    sense_us: Duration = 4.0


class Trace(Section):
    drops: list[Index] | None = None
    slots: list[Index] | None = None


class Case(Section):
    """How `bpnet tune` and `bpnet rank` judge schemes on this scenario. `bpnet run` ignores it."""

    measure: Literal["geomean_rate", "mean_sum_rate", "delay_percentile_95", "heaviest_load"] | None = None
    reference: str = "reuse-1"
    reference_title: str | None = None
    search_drops: Count = 20
    search_slots: Count | None = None
    trials: Annotated[int, Field(ge=1, le=10**5)] = 100


Network = Apartments | DeviceToDevice | Positions | GainFile | Cells | OwnProblem
Candidates = PowerLevels | Subbands | Beams
OVERRIDDEN: dict[str, type[Section]] = {"channel": Channel, "airtime": AirTime}


def overrides_in(scheme: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The sections that a scheme's table overrides. Any value there but a table is an option."""
    return {section: scheme[section] for section in OVERRIDDEN if isinstance(scheme.get(section), dict)}


class Scenario(Section):
    format: Literal[1] = 1
    title: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    drops: Count = 1
    first_drop: Index = 0
    slots: Annotated[int, Field(ge=1, le=10**7)] = 1
    warmup_slots: Annotated[int, Field(ge=0, le=10**7)] = 0
    network: Annotated[Network, Field(discriminator="kind")] = Field(default_factory=Apartments)
    radio: Radio = Field(default_factory=Radio)
    candidates: Annotated[Candidates, Field(discriminator="kind")] = Field(default_factory=PowerLevels)
    rate: Rate = Field(default_factory=Rate)
    utility: Utility = Field(default_factory=Utility)
    traffic: Traffic | None = None
    channel: Channel = Field(default_factory=Channel)
    airtime: AirTime = Field(default_factory=AirTime)
    trace: Trace = Field(default_factory=Trace)
    case: Case | None = None
    schemes: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _cell_defaults(cls, given: Any) -> Any:
        return with_cell_defaults(given)

    @property
    def has_cells(self) -> bool:
        return isinstance(self.network, Cells)

    @property
    def changes(self) -> bool:
        """Whether the network itself changes from slot to slot, apart from its fading."""
        given = vars(self.network)
        return any(given.get(key) for key in ("absences", "speed_mps", "over_time"))

    @property
    def measure(self) -> str:
        """The mean of the rates that compares schemes: their sum where that is the goal, or the fair mean."""
        return "mean_sum_rate" if self.utility.kind == "sum-rate" else "geomean_rate"

    @property
    def search_is_optimal(self) -> bool:
        """Where weights change over time, the best of each slot is no optimum."""
        return self.utility.over_time == "fixed" and not self.traffic

    @property
    def search_name(self) -> str:
        """What `exhaustive` is called in text."""
        return "the optimum" if self.search_is_optimal else "the per-slot search"

    def of_scheme(self, name: str) -> "Scenario":
        """With the scheme's own channel and air time."""
        own = {
            section: {**getattr(self, section).model_dump(), **table}
            for section, table in overrides_in(self.schemes[name]).items()
        }
        return self.model_copy(update={key: OVERRIDDEN[key].model_validate(own[key]) for key in own})

    @property
    def drop_range(self) -> range:
        return range(self.first_drop, self.first_drop + self.drops)
