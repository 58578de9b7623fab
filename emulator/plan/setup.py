"""A run that is ready to start: every default settled, and every check passed."""

from typing import TYPE_CHECKING, NamedTuple, cast

from emulator.inputs.catalogue import Catalogue
from emulator.inputs.scenario import Scenario
from emulator.kernels.arrays import Array
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.networks import topology_of
from emulator.plan.popularity import Popularity
from emulator.plan.workload import Workload
from emulator.topologies.base import Topology

if TYPE_CHECKING:  # Only a run with viewers loads their planner.
    from emulator.plan.designs.titles import ForViewers


class Link(NamedTuple):
    """Where users differ in speed, `speeds` has each one's, and `bandwidth` is the least of them."""

    bandwidth: float
    delay: float
    loss: float | tuple[float, ...]
    burst: float | None
    mtu: int
    speeds: Array | None = None


class Service(NamedTuple):
    """`Service` says how the server holds requests. Without arrivals, all `users` ask at one instant."""

    max_wait: float
    by_deadline: bool
    has_arrivals: bool
    users: int


class Setup(NamedTuple):
    """A `Setup` is all that the server may know. It has no demands in it."""

    catalogue: Catalogue
    design: SchemeDesign
    link: Link
    service: Service
    seed: int

    @property
    def topology(self) -> Topology:
        return topology_of(self.design.network, self.link.speeds)

    @property
    def viewing(self) -> "ForViewers | None":
        """This is the design, if the users are viewers."""
        return cast("ForViewers", self.design) if self.design.video else None

    @property
    def has_compact_heads(self) -> bool:
        """Compact heads suit many small rounds. `serve` has none, so that every release's `join` can read it."""
        return self.service.has_arrivals and not self.design.centralized


class Prepared(NamedTuple):
    """`scenario` is settled, for the report. `workload` is None for a server whose users run elsewhere.

    `hindsight` says that placement goes by the very log that is replayed. `audience` counts a log's users.
    """

    scenario: Scenario
    setup: Setup
    workload: Workload | None
    popularity: Popularity | None
    notes: list[str]
    hindsight: bool = False
    audience: int | None = None
