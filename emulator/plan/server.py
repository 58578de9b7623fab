"""From a run's setup to its server."""

from emulator.plan.setup import Link, Setup
from emulator.scheduling.policy import HoldRule
from emulator.server.library import Library
from emulator.server.places import Places
from emulator.server.server import Server, ServerOptions
from emulator.server.transfer import Repair
from emulator.wire.sealing import sealer_for


def hold_rule(setup: Setup, gathering: float | None) -> HoldRule:
    """Requests that are meant to come at once are one batch, held for `gathering` seconds if that is given."""
    if gathering is None or setup.service.has_arrivals:
        return HoldRule(setup.service.max_wait, setup.service.by_deadline, setup.design.shared)
    return HoldRule(gathering, shared=setup.design.shared)


def make_server(
    setup: Setup, library: Library, gathering: float | None, quorum: int | None, repair: Repair | None, explains: bool
) -> Server:
    explains = explains and not setup.service.has_arrivals and not (setup.design.shared or setup.design.formula.learns)
    scheme, rule = setup.design.build(), hold_rule(setup, gathering)
    router = setup.topology.router(scheme)
    options = ServerOptions(rule, quorum, repair, explains, compact_heads=setup.has_compact_heads, router=router)
    return Server(library, scheme, options, Places(scheme.laid_out))


def largest_frame(setup: Setup) -> int:
    """Return more bytes than any cache frame takes: its pieces, each rounded up, and their list."""
    design = setup.design
    if setup.viewing:
        return int(design.budgets[-1]) + 32 * len(setup.viewing.segments) + (4096 + 256) * design.files + (1 << 20)
    terms = sum(cost.cache_terms + cost.pieces + design.files for cost in design.costs)
    terms += int(design.memories[-1] * sum(cost.pieces for cost in design.costs))
    # An entry of the user's own scheme may combine every piece of every file.
    terms *= 1 + isinstance(design.inputs.scheme, type) * design.files * design.costs[0].pieces
    return int((design.memories[-1] + 2) * max(setup.catalogue.sizes)) + 32 * terms + (1 << 20)


def repair_for(link: Link, secret: bytes, run_id: bytes) -> Repair:
    sealer = sealer_for(secret, run_id)
    return Repair(
        sealer,
        sealer.shard_size(link.mtu),
        patience=1 + 4 * link.delay,
        silence=30 + 4 * link.delay,
        deafness=max(1000, round(20 * (link.burst or 0))),
    )
