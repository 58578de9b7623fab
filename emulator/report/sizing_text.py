"""A sizing in words, for the terminal, the page and the JSON alike."""

from typing import TYPE_CHECKING

from emulator.bit_rates import bit_rate_text
from emulator.errors import counted
from emulator.report.decision import Fact, Option, busiest_text, stall_fact
from emulator.report.units import printable, share_text, size_text, time_text
from emulator.results.standing import HINDSIGHT, NEEDS_SEGMENT

if TYPE_CHECKING:
    from emulator.results.service import Service
    from emulator.studies.sizing import Answer, SizingFields

_NONE_WILL_DO = {"bandwidth": "no link will do", "memory": "no cache will do", "viewers": "not even one fits"}
_CAVEATS = {
    "needs segment": NEEDS_SEGMENT,
    "exceeds M": "its caches hold more than M",
    "not by coding": "its caches would do as well without coding",
}


def question(sizing: "SizingFields") -> str:
    users, link = counted(sizing.system["users"], _who(sizing)), bit_rate_text(sizing.system["bandwidth"])
    return {
        "bandwidth": f"How narrow a link will do for {users}?",
        "memory": f"How small a cache will do for {users} on {link}?",
        "viewers": f"How many {_who(sizing)}s fit on {link}?",
    }[sizing.find]


def limit_text(sizing: "SizingFields") -> str:
    if sizing.has_viewers:
        return f"Viewers may stall for at most {share_text(sizing.limit)} of the time that they watch."
    return f"95% of the requests must be served within {time_text(sizing.limit)}."


def value_text(sizing: "SizingFields", value: float) -> str:
    if sizing.find == "bandwidth":
        return bit_rate_text(value)
    return f"{value:,.0f}" if sizing.find == "viewers" else size_text(_bytes_of(sizing, value))


def answer_text(sizing: "SizingFields", answer: "Answer") -> str:
    if answer.value is None:
        return "not known" if answer.service is None else _NONE_WILL_DO[sizing.find]
    if sizing.find == "memory" and not answer.value:
        return "no cache"
    further = " or more" if sizing.find == "viewers" else " or less"
    return value_text(sizing, answer.value) + further * answer.is_at_the_end


def spread_text(sizing: "SizingFields", answer: "Answer") -> str:
    if answer.low is None or answer.high is None:
        return ""
    if len(answer.values) == 1:
        return "one seed" if sizing.repeats == 1 or sizing.partial else "nothing random"
    if None in answer.values:
        return f"no value on {answer.values.count(None)} of {len(answer.values)}"
    low, high = value_text(sizing, answer.low), value_text(sizing, answer.high)
    unit = high.partition(" ")[2]
    return "the same on all" if low == high else f"{low.removesuffix(' ' + unit)} to {high}"


def measure_text(service: "Service") -> str:
    return time_text(service.wait_p95 or 0) if service.stalled is None else share_text(service.stalled)


def verdict(sizing: "SizingFields") -> str:
    coded, rival, find = sizing.coded, sizing.rival, sizing.find
    if sizing.partial and not (coded.values and rival.values):
        return "The search was interrupted before it could set coding against its rival."
    ours, theirs = (_clause(sizing, each) for each in (coded, rival))
    words = {"wins": "Coding wins", "loses": "Coding loses"}.get(sizing.outcome, "There is no clear difference")
    words = (
        "Coding does not win" if sizing.caveat else words if coded.service and rival.service else "There is no verdict"
    )
    words += f": with coding, {ours}; with the best cache without it, {theirs}"
    if coded.value and rival.value and coded.value != rival.value and not (coded.is_at_the_end or rival.is_at_the_end):
        words += f". That is {_change(sizing, coded.value / rival.value)}"
    words += f", but {_CAVEATS[sizing.caveat]}" if sizing.caveat else ""
    words += f", {HINDSIGHT}" * sizing.hindsight
    words += f". With unicast, {_clause(sizing, sizing.unicast)}."
    cautious = [each.low if find == "viewers" else each.high for each in (coded, rival, sizing.unicast)]
    if None not in cautious and cautious != [each.value for each in (coded, rival, sizing.unicast)]:
        first, second, third = (value_text(sizing, each or 0) for each in cautious)
        seeds = "both" if sizing.repeats == 2 else f"all {sizing.repeats}"
        words += f" To hold on {seeds} seeds, plan for {first}, {second} and {third}."
    return printable("So far. " * sizing.partial + words)


def _change(sizing: "SizingFields", ratio: float) -> str:
    what = {"bandwidth": "bandwidth", "memory": "storage", "viewers": f"{_who(sizing)}s"}[sizing.find]
    if ratio >= 2:
        return f"{ratio:,.1f} times the {what}"
    return f"{abs(ratio - 1):.0%} {'more' if ratio > 1 else 'fewer' if sizing.find == 'viewers' else 'less'} {what}"


def _clause(sizing: "SizingFields", answer: "Answer") -> str:
    if answer.value is None:
        return "it is not known" if answer.service is None else _NONE_WILL_DO[sizing.find]
    if sizing.find == "viewers":
        return f"{answer_text(sizing, answer)} {'fits' if answer.value == 1 else 'fit'}"
    return f"{answer_text(sizing, answer)} is {'enough' if answer.value else 'needed'}"


def remarks(sizing: "SizingFields") -> list[str]:
    """Say why a search ended where it did, if that was not the limit, and how the values were found."""
    found = [f"{each.scheme} could go no further: {each.reason}." for each in sizing.answers.values() if each.reason]
    ran = {run["scheme"] for run in sizing.runs if run["sent"] is not None} | {sizing.coded.scheme}
    unrun = {run["scheme"]: run["reason"] for run in sizing.runs if run["side"] == "coded" and run["scheme"] not in ran}
    found += [f"{scheme} did not run: {reason}." for scheme, reason in unrun.items()]
    if sizing.find == "viewers" and any(each.is_at_the_end and not each.reason for each in sizing.answers.values()):
        found.append(
            f"The search ends at that many. Raise {'audience' if 'trace' in sizing.scenario else 'users'} to go on."
        )
    if sizing.find == "viewers" and "trace" in sizing.scenario:
        found.append(
            f"The log has {counted(sizing.system['users'], 'user')}. Fewer are a random choice of them. Each further "
            "one copies the times of a real one, with files drawn from the log at about that time."
        )
    how = "nothing was decoded" if sizing.scenario["mode"] == "count" else "the coded scheme moved real bytes"
    found.append(
        f"Each value meets the limit with the scenario's own seed, and one at most 2% beyond it does not. It took "
        f"{counted(len(sizing.runs), 'run')}; {how}. The rival and unicast are counted, and pay no headers."
    )
    return list(map(printable, found))


def options_in(sizing: "SizingFields") -> list[Option]:
    found = []
    for side, answer in sizing.answers.items():
        if service := answer.service:
            facts = _facts(sizing, answer, service)
            link = (sizing.find == "bandwidth" and answer.value) or sizing.system["bandwidth"]
            costs = service.caches, service.cache, service.placement, link
            found.append(Option(side, printable(answer.scheme), facts, *costs))
    return found


def _facts(sizing: "SizingFields", answer: "Answer", service: "Service") -> list[Fact]:
    system, who = sizing.system, _who(sizing)
    at_once = f"up to {service.at_once:,} at once" if service.at_once else counted(service.requests, "request")
    link = (sizing.find == "bandwidth" and answer.value) or system["bandwidth"]
    peak = busiest_text(service.peak, link) if service.peak else f"{size_text(service.sent)} are sent"
    facts = {
        "viewers": Fact(f"{who.title()}s served", f"{system['users']:,}", at_once),
        "bandwidth": Fact("Link", bit_rate_text(system["bandwidth"]), peak),
        "limited": Fact("Wait", measure_text(service), "at most, for 95% of the requests")
        if service.stalled is None
        else stall_fact(service.stalled),
    }
    if sizing.find == "memory":
        facts["memory"] = Fact(
            "Cache", "", f"{share_text(service.cache / max(1, system['library_bytes']))} of the catalogue"
        )
    asked, spread = facts[sizing.find], spread_text(sizing, answer) if len(answer.values) > 1 else ""
    remark = asked.remark + f"; over {len(answer.values)} seeds, {spread}" * bool(spread)
    if answer.value is None:
        remark = "the other figures are for the easiest case that was tried"
    facts[sizing.find] = Fact(asked.label, answer_text(sizing, answer), remark, is_the_answer=True)
    return list(facts.values())


def _who(sizing: "SizingFields") -> str:
    return "viewer" if sizing.has_viewers else "user"


def _bytes_of(sizing: "SizingFields", memory: float) -> float:
    return float(memory * sizing.system["library_bytes"] / sizing.system["files"])
