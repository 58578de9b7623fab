"""What each link carried, and for how long it was busy."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from emulator.links.meter import Meter
from emulator.plan.setup import Setup
from emulator.results.result import LinkFigures
from emulator.wire.events import SERVER


def links_of(
    setup: Setup, meter: Meter, size: int | None, formula: Fraction | None, onward: Sequence[Fraction | None]
) -> tuple[list[LinkFigures], float]:
    """Return each link's figures and the first hop's airtime. `onward` has the mirrors' formulas."""
    wiring, bandwidth = setup.topology.wiring, setup.link.bandwidth

    def figures(name: str, payload: int, by_speed: Counter[float], theory: Fraction | None) -> LinkFigures:
        speeds = sorted((speed, sent) for speed, sent in by_speed.items() if sent)
        rate, airtime = Fraction(payload, size) if size else None, sum(8 * sent / speed for speed, sent in speeds)
        return LinkFigures(name, by_speed.total(), rate, payload, float(airtime), theory, speeds)

    senders = range(wiring.users) if wiring.users_send else [SERVER]
    payloads, sizes = Counter[int](), {sender: Counter[float]() for sender in senders}
    for (sender, speed), (payload, sent) in meter.routed.items():
        payloads[sender] += payload
        sizes[sender][speed or bandwidth] += sent
    # Where users send, all that is left is the frame that ends the broadcast.
    last = max(payloads, default=senders[0])
    sizes[last][bandwidth] += meter.payload + meter.header + meter.repair - sum(own.total() for own in sizes.values())
    payloads[last] += meter.payload - payloads.total()
    first = [
        figures("server", payloads[sender], own, formula)
        if sender == SERVER
        else figures(f"user-{sender + 1}", payloads[sender], own, None)
        for sender, own in sizes.items()
    ]
    second = [
        figures(f"mirror-{number}", own.payload, Counter({bandwidth: own.payload + own.header}), theory)
        for number, (own, theory) in enumerate(zip(meter.onward, onward or [None] * len(meter.onward), strict=True), 1)
    ]
    return first + second, sum(each.airtime for each in first)
