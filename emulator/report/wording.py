"""The figures of a run in words, for the terminal and the HTML page alike."""

from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from emulator.protocol.ledger import Line
    from emulator.results.result import Result

_DELIVERIES = {
    "plain": "plain pieces",
    "coded": "XORs (DELIVERY-CODED)",
    "random": "dense combinations (DELIVERY-RANDOM)",
    "balanced": "balanced XORs",
    "greedy": "greedy XORs",
}


class Figure(NamedTuple):
    """An amount of traffic, in files."""

    label: str
    files: Fraction
    remark: str = ""
    measured: bool = False


def printable(text: object) -> str:
    """Control characters spelled out, so that a name cannot steer a terminal or break a line."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(text))


def size_text(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:.4g} {unit}"
    return f"{count:.0f} B"


def time_unit(seconds: float) -> tuple[str, float]:
    units = (("days", 86400.0, 2), ("h", 3600.0, 2), ("min", 60.0, 2), ("s", 1.0, 1))
    return next(((name, size) for name, size, least in units if seconds >= size * least), ("ms", 1e-3))


def time_text(seconds: float) -> str:
    name, size = time_unit(seconds)
    return f"{seconds / size:.4g} {name}"


def short_fraction(value: Fraction) -> str:
    """Empty if the fraction is too long to help a reader."""
    return str(value) if value.denominator < 10**7 else ""


def heading(result: "Result") -> str:
    keys = result.scenario.to_dict()
    return printable(
        f"{keys['scheme']}: N = {keys['files']:,} files, K = {keys['users']:,} users, M = {keys['memory']}, "
        f"F = {size_text(result.file_size)}"
    )


def verdict(result: "Result") -> str:
    statuses = [request.status for request in result.requests]
    others = "".join(f", {statuses.count(each):,} {each}" for each in ("left", "failed") if each in statuses)
    return f"{statuses.count('verified'):,} of {len(statuses):,} requests verified{others}"


def rates(result: "Result") -> list[Figure]:
    rate, size = result.rate, result.file_size
    if rate.measured is None:
        return []
    worst = rate.worst_case if rate.worst_case != rate.theory else None
    listed = [
        ("Measured payload", rate.measured),
        ("Formula, these demands", rate.theory),
        ("Formula, worst demands", worst),
        ("Lower bound, worst demands", rate.lower_bound),
        ("Plain caches, multicast", Fraction(result.bytes.uncoded, size)),
        ("Plain caches, unicast", Fraction(result.bytes.unicast, size)),
    ]
    return [Figure(label, files, measured=not i) for i, (label, files) in enumerate(listed) if files is not None]


def gap(result: "Result") -> list[Figure]:
    """The steps from the formula to the wire, without those that are zero."""
    parts, rate = result.gap, result.rate
    if parts is None or rate.wire is None or rate.measured is None:
        return []
    steps = [Figure("Payload", rate.measured)]
    if rate.theory is not None and parts.finite_pieces is not None:
        cause = "random caches leave subfiles uneven" if parts.finite_pieces > 0 else "this delivery beats the formula"
        steps = [Figure("Formula", rate.theory), Figure("Finite pieces", parts.finite_pieces, cause)]
        rounded = Figure("Padding", parts.padding, "files do not cut into equal pieces")
        steps.append(
            rounded if parts.padding > 0 else Figure("Short pieces", parts.padding, "some files or pieces are shorter")
        )
    steps += [
        Figure("Headers", parts.headers, "packets say what they combine"),
        Figure("Repair", parts.repair, "mending lost datagrams"),
    ]
    return [steps[0], *(step for step in steps[1:] if step.files), Figure("On the wire", rate.wire, measured=True)]


def facts(result: "Result") -> list[tuple[str, str]]:
    """Labelled sentences."""
    found = []
    for layer in result.split:
        how = " and ".join(_DELIVERIES[each] for each in layer.delivery.split("+")) if layer.delivery else ""
        sent = f"{layer.packets:,} packets of {how}" if layer.packets else "nothing to send"
        share = short_fraction(layer.share) or f"{float(layer.share):.4f}"
        label = "Delivery" if len(result.split) == 1 else f"{share} of each file"
        pieces = f"{layer.pieces:,} piece{'s' * (layer.pieces != 1)}"
        found.append((label, printable(f"{layer.scheme} at M = {layer.memory}, {pieces}: {sent}")))
    if result.saving is not None:
        direction = "less" if result.saving >= 0 else "more"
        same_wait = " given the same wait" if result.scenario.has_arrivals else ""
        found.append(
            ("Saving", f"{float(abs(result.saving)):.1%} {direction} than plain caches with multicast{same_wait}")
        )
    if wait := result.waiting:
        spread = f"median {time_text(wait.p50)}, 95% within {time_text(wait.p95)}, longest {time_text(wait.max)}"
        held = f"; held by the server at most {time_text(wait.longest_hold)}" if wait.longest_hold else ""
        found.append(("Wait", spread + held))
    counts = result.bytes
    found.append(
        ("Placement", f"{size_text(counts.placement)}; the largest cache holds {size_text(counts.largest_cache)}")
    )
    return found


def combination(line: "Line") -> str:
    """In the paper's notation."""
    if line.terms and line.terms[0][1] == "*":
        return "combinations of " + ", ".join(f"W[{file}]" for file, _ in line.terms)
    return printable(" ⊕ ".join(f"W[{file},{index}]" for file, index in line.terms))
