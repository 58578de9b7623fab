"""A network emulator for coded caching.

>>> from emulator import Scenario, run
>>> run(Scenario(scheme="gbc", files=3, users=10, memory="3/10", mode="inline")).rate.measured
Fraction(12, 5)
"""

from importlib import import_module
from typing import TYPE_CHECKING

from emulator.version import __version__ as __version__

if TYPE_CHECKING:
    from emulator import gf256, theory
    from emulator.api import Report, check, compare, run, run_async, size, sweep
    from emulator.errors import InputError, RunError
    from emulator.inputs.own_array import DeliveryArray
    from emulator.inputs.scenario import Scenario
    from emulator.report.checked import Check
    from emulator.report.studies import Comparison, Sizing, SweepResult
    from emulator.schemes.custom import Scheme

__all__ = [
    "Check",
    "Comparison",
    "DeliveryArray",
    "InputError",
    "Report",
    "RunError",
    "Scenario",
    "Scheme",
    "Sizing",
    "SweepResult",
    "check",
    "compare",
    "gf256",
    "run",
    "run_async",
    "size",
    "sweep",
    "theory",
]

_HOMES = {
    "Check": "report.checked",
    "Comparison": "report.studies",
    "DeliveryArray": "inputs.own_array",
    "InputError": "errors",
    "RunError": "errors",
    "Scenario": "inputs.scenario",
    "Scheme": "schemes.custom",
    "Sizing": "report.studies",
    "SweepResult": "report.studies",
}

if not TYPE_CHECKING:  # A type checker that saw this function would let any mistyped name pass.

    def __getattr__(name):
        # Names load on first use, so that `ccemu --help` and `theory` need no numpy.
        if name in ("theory", "gf256"):
            return import_module(f"emulator.{name}")
        if name in __all__:
            return getattr(import_module(f"emulator.{_HOMES.get(name, 'api')}"), name)
        raise AttributeError(f"module 'emulator' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
