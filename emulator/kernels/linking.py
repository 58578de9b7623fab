"""Each kernel is optimized and turned into machine code once, together with all of its steps.

By itself, numba does both for every function, and again for every caller, with copies of all that the caller reaches.
Here a step stays as unoptimized LLVM code until a kernel needs it, and a kernel calls another where that one lies.
This needs numba's private parts. Where they differ, numba links in its own way, which only takes longer.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple
from weakref import WeakSet

from llvmlite import binding as llvm
from numba import config

# numba links some recursive calls only while it compiles, through symbols with this name.
RECURSION = ".numba.unresolved$"
# The symbols of this package's functions start so, and those of any kernel's entry.
_OURS, _CALLED_BY_PYTHON = "_ZN8emulator", "_ZN7cpython"
_OVERRIDDEN = (
    *("add_ir_module", "add_llvm_module", "add_linking_library", "get_pointer_to_function", "codegen"),
    *("finalize", "_optimize_final_module", "serialize_using_object_code"),
)
_DEFERRED: WeakSet[Any] = WeakSet()

# These take the place of numba's atomic versions, which were a fifth of a policy's time. A kernel counts only its own
# references: each array that Python passes in gets a new count, and a borrowed one has none.
_REFERENCE_COUNTING = "declare void @NRT_MemInfo_call_dtor(i8*)" + "".join(
    f"""
    define void @NRT_{name}(i8* %block) noinline {{
        %is_uncounted = icmp eq i8* %block, null
        br i1 %is_uncounted, label %done, label %count
    count:
        %place = bitcast i8* %block to i64*
        %before = load i64, i64* %place
        %after = add i64 %before, {step}
        store i64 %after, i64* %place
        %was_last = icmp eq i64 %after, 0
        br i1 %was_last, label %free, label %done
    free:
        call void @NRT_MemInfo_call_dtor(i8* %block)
        br label %done
    done:
        ret void
    }}"""
    for name, step in (("incref", 1), ("decref", -1))
)


class Callee(NamedTuple):
    """A `Callee` is a kernel that is compiled for these `arguments`. Its callers know it by the `symbol`."""

    module: str
    name: str
    arguments: tuple[Any, ...]
    symbol: str


def note_kernel(function: Any, compiled: Any) -> None:
    """Let other kernels call this machine code, in place of copying it."""
    with suppress(AttributeError):
        facts = function.__module__, function.__name__, compiled.signature.args, compiled.fndesc.mangled_name
        compiled.library.as_callee = Callee(*facts)


def callees_of(compiled: Any) -> list[Callee]:
    """Return the kernels that must be loaded before this one can be."""
    return getattr(compiled.library, "callees", [])


@contextmanager
def linking_once(context: Any, vectorizes: bool) -> Iterator[None]:
    """The caller must hold numba's lock, so that other code that is compiled in this process is left as it is."""
    codegen, library = context.codegen(), _library_class(vectorizes)
    if library is None:
        yield
        return
    before, codegen._library_class = codegen._library_class, library
    try:
        yield
    finally:
        codegen._library_class = before


@cache
def _library_class(vectorizes: bool) -> type | None:
    with suppress(ImportError, AttributeError):
        from numba.core.registry import cpu_target

        codegen = cpu_target.target_context.codegen()
        numbas = type(codegen)._library_class
        sample = numbas(codegen, "sample")
        if all(hasattr(sample, name) for name in (*_OVERRIDDEN, *_Deferring.__annotations__)) and codegen._tm:
            return type("Library", (_Deferring, numbas), {"_vectorizes": vectorizes})
    return None


class _Deferring:
    """A library holds one function's code. This one does no work until someone wants to run that code."""

    _final_module: Any
    _codegen: Any
    _finalized: bool
    _linking_libraries: list[Any]
    _vectorizes = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.told: dict[str, Any] = {}
        _DEFERRED.add(self)

    def add_ir_module(self, module: Any) -> None:
        """Of our own steps, only helpers are inlined."""
        for function in module.functions:
            if function.blocks and function.name.startswith(_OURS) and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)  # type: ignore[misc]

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout
        self._final_module.link_in(module)

    def add_linking_library(self, library: Any) -> None:
        self._linking_libraries.append(library)

    def get_pointer_to_function(self, name: str) -> Any:
        """numba asks every library for the function that Python calls. A step has none."""
        is_wanted = self._finalized or name in _defined_in(self._final_module)
        return super().get_pointer_to_function(name) if is_wanted else 0  # type: ignore[misc]

    @property
    def codegen(self) -> Any:
        """numba tells each function where its Python objects are. A step keeps that for the kernels that call it."""
        return self._codegen if self._finalized else SimpleNamespace(set_env=self.told.__setitem__)

    def finalize(self) -> None:
        module, reached = self._final_module, self._reached({})
        own = _defined_in(module) | {each.name for each in module.global_variables}
        self.callees = [library.as_callee for library in reached if hasattr(library, "as_callee")]
        steps = [library for library in reached if not hasattr(library, "as_callee")]
        # A step has Python objects only if it takes the interpreter lock, as it does to print.
        printing = [each for each in steps if not each._finalized and _declares(each._final_module, "numba_gil_ensure")]
        objects = {name: told for each in printing for name, told in each.told.items()}
        if any(name.startswith(_CALLED_BY_PYTHON) for name in own):
            self.add_llvm_module(llvm.parse_assembly(_REFERENCE_COUNTING))
        for step in steps:
            module.link_in(step._get_module_for_linking() if step._finalized else step._final_module, preserve=True)
        recursive = {each.name.removeprefix(RECURSION) for each in module.global_variables if RECURSION in each.name}
        _hide_all_but(module, own | objects.keys() | recursive)
        self._linking_libraries = []
        super().finalize()  # type: ignore[misc]
        for library in list(_DEFERRED) if recursive else ():  # No one links to these, so they must be finished alone.
            if not library._finalized and recursive & _defined_in(library._final_module):
                library.finalize()
        for name, told in objects.items():
            self._codegen.set_env(name, told)

    def _optimize_final_module(self) -> None:
        """numba runs two whole pipelines. Here a few passes let it drop needless reference counts, and one follows."""
        if not hasattr(llvm.ModulePassManager, "add_instruction_combine_pass") or config.OPT != 3:
            super()._optimize_final_module()  # type: ignore[misc]
            return
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = self._vectorizes
        tuning.slp_vectorization = False
        first = llvm.ModulePassManager()
        first.add_sroa_pass()
        first.add_instruction_combine_pass()
        first.add_simplify_cfg_pass()
        for passes in (first, None):
            builder = llvm.create_pass_builder(self._codegen._tm, tuning)
            passes = passes or builder.getModulePassManager()
            passes.add_refprune_pass()
            passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """numba stores LLVM code beside the machine code, and parses it at every load. Only some names are needed."""
        name, kind, (machine_code, whole) = super().serialize_using_object_code()  # type: ignore[misc]
        entries = [each for each in _defined_in(self._final_module) if each.startswith(_CALLED_BY_PYTHON)]
        names = llvm.parse_assembly("".join(f'define void @"{entry}"() {{ ret void }}\n' for entry in entries))
        return name, kind, (machine_code, names.as_bitcode() if entries else whole)

    def _reached(self, found: dict[Any, None]) -> dict[Any, None]:
        for library in self._linking_libraries:
            if library not in found:
                found[library] = None
                if not library._finalized:
                    library._reached(found)
        return found


def _hide_all_but(module: Any, kept: set[str]) -> None:
    """What no other module can use is dropped once it has been inlined."""
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name not in kept:
            each.linkage = llvm.Linkage.internal


def _declares(module: Any, name: str) -> bool:
    return any(function.name == name for function in module.functions)


def _defined_in(module: Any) -> set[str]:
    return {function.name for function in module.functions if not function.is_declaration}
