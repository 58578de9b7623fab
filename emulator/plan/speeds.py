"""Which user gets which of the speeds that the key `bandwidth` lists."""

import numpy as np

from emulator.bit_rates import ALL_OTHERS, bit_rate_text, is_by_name, speeds_in
from emulator.errors import InputError, counted, shown
from emulator.inputs.scenario import Scenario
from emulator.kernels.arrays import Array
from emulator.plan.networks import is_single, speeds_differ
from emulator.plan.workload import Workload

_MOST_NAMED = 20


def speeds_of(scenario: Scenario, requests: Workload, notes: list[str]) -> Array | None:
    """Return each user's speed, if the speeds differ."""
    if not isinstance(listed := scenario.bandwidth, tuple):
        return None
    if is_by_name(listed):
        speeds = _by_name(dict(listed), requests, notes)
    else:
        speeds = np.array(listed)[entries := _entries(scenario, len(listed), requests)]
        if requests.user_ids and speeds_differ(scenario):
            notes.append(_who_got_which(speeds, entries, requests))
    return speeds if speeds_differ(scenario) else None


def is_by_cache(scenario: Scenario) -> bool:
    """A list that fits the shared caches is theirs, even where it fits the users too, whom a log's rows decide."""
    caches = len(scenario.caches) if isinstance(scenario.caches, tuple) else scenario.caches
    return is_single(scenario) and len(speeds_in(scenario.bandwidth)) == caches


def _entries(scenario: Scenario, listed: int, requests: Workload) -> Array:
    """Return each user's entry in the list."""
    if is_by_cache(scenario):
        return requests.caches
    if listed == (users := len(requests.caches)):
        return np.arange(users)
    caches = len(scenario.caches) if isinstance(scenario.caches, tuple) else scenario.caches
    advice = f" or for each of the {caches:,} caches" if caches and is_single(scenario) else ""
    advice += ", or give them by name: NAME=SPEED,..." if requests.user_ids else ""
    raise InputError(
        f"bandwidth: {listed:,} speeds are listed for {users:,} users; give one, or one for each user{advice}"
    )


def _by_name(speeds: dict[str, float], requests: Workload, notes: list[str]) -> Array:
    if not requests.user_ids:
        raise InputError("bandwidth: the log names no clients; give trace_columns with user=COLUMN, or a plain list")
    unknown = sorted(speeds.keys() - {ALL_OTHERS, *requests.user_ids})
    if unknown and len(unknown) == len(speeds.keys() - {ALL_OTHERS}):
        raise InputError(
            f"bandwidth: no replayed request is from {shown(unknown[0])}; "
            f"use the log's names, such as {shown(requests.user_ids[0])}"
        )
    if unknown:
        notes.append(
            f"No replayed request is from {counted(len(unknown), 'name')} in bandwidth, such as {shown(unknown[0])}."
        )
    if ALL_OTHERS not in speeds and (others := [name for name in requests.user_ids if name not in speeds]):
        raise InputError(
            f"bandwidth: it has no speed for {counted(len(others), 'client')}, such as {shown(others[0])}; "
            f"add {ALL_OTHERS}=SPEED for all others"
        )
    return np.array([speeds[name if name in speeds else ALL_OTHERS] for name in requests.user_ids])


def _who_got_which(speeds: Array, entries: Array, requests: Workload) -> str:
    assert requests.user_ids is not None
    _, firsts, counts = np.unique(entries, return_index=True, return_counts=True)
    told = [
        f"{bit_rate_text(speeds[user])} to {shown(requests.user_ids[user] or 'an unnamed client')}"
        + f" and {counted(count - 1, 'other')}" * (count > 1)
        for user, count in zip(firsts[:_MOST_NAMED].tolist(), counts.tolist(), strict=False)
    ]
    listed = "; ".join(told) + "; and so on" * (len(firsts) > len(told))
    return f"The speeds went in the order of first requests: {listed}. To choose, give bandwidth as NAME=SPEED,..."
