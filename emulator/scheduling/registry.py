"""The one list of policies, and which of them serves a scheme."""

from pkgutil import resolve_name

from emulator.request_table import RequestTable
from emulator.scheduling.policy import HoldRule, Policy
from emulator.schemes.base import BuiltScheme

# This has each policy's class by its module. They are imported by name, so that a run loads only its own.
POLICIES = {
    "batch": "Batch",
    "compiled_batch": "CompiledBatch",
    "deadline": "Deadline",
    "windows": "Windows",
    "online": "OnlinePolicy",
}


def policy_for(scheme: BuiltScheme, requests: RequestTable, rule: HoldRule, has_many_rounds: bool) -> Policy:
    """Make the policy, and load its kernel before any user waits."""
    name = "batch"
    if scheme.follows:
        name = "online"
    elif rule.by_deadline:
        name = "deadline" if scheme.codes else "windows"
    elif has_many_rounds and scheme.is_adaptive and scheme.laid_out is None:
        name = "compiled_batch"
    policy: Policy = resolve_name(f"emulator.scheduling.{name}:{POLICIES[name]}")(scheme, requests, rule)
    policy.precompile()
    return policy
