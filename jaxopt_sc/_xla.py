"""All that depends on a release of JAX or XLA. None of it changes a result by more than rounding."""

import gc
import hashlib
import traceback
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, lru_cache, partial, wraps
from typing import Any, Literal, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax import Array, lax
from jax.experimental import serialize_executable
from jax.extend import core

Function = TypeVar("Function", bound=Callable[..., Any])

# From JAX 0.12 on a jaxpr holds its own constants, and the checks have only lately joined jax.extend.
_ClosedJaxpr: Any = getattr(core, "ClosedJaxpr", core.Jaxpr)
_checks: Any = core if hasattr(core, "check_jaxpr") else jax.core

_RELEASE: tuple[int, ...] = jaxlib.version.__version_info__
# From this release on, XLA itself compiles a loop as one kernel, by its small-while-loop hoisting.
_HOISTS_FROM = (0, 12, 1)
# Before it, `one_kernel` marks the loops. XLA aborts the process on a mark that it dislikes, so this
# is only for releases that have been tried.
_MARKED = {(0, minor, patch) for minor in (10, 11) for patch in range(3)} | {(0, 12, 0), (0, 12, 0, 1)}

# What is being traced: "cpu" for a program under our options, "kernel" for a marked kernel in one, and
# "unmarked" for a CPU program that is to have none.
Traced = Literal["cpu", "kernel", "unmarked"] | None
_TRACING: ContextVar[Traced] = ContextVar("tracing", default=None)
_copied = jax.jit(jnp.copy)

# The whole of compiling, over tracing and lowering alone.
COMPILING_OVER_LOWERING = 6.0 if _RELEASE >= (0, 11, 1) else 4.0

_SIDE_BY_SIDE: ContextVar[int] = ContextVar("members", default=0)
# With more elements in a step than this, a launch costs little beside the work.
_MOST_IN_A_KERNEL = 2**15
_LOOPS = ("scan", "while")
# XLA aborts the process on a kernel that it cannot compile, so these are the ones that have been tried.
_KERNEL_TYPES = frozenset(("bool", "int32", "int64", "float32", "float64"))
_TRIED = """abs add and argmax argmin broadcast_in_dim ceil clamp concatenate cond convert_element_type copy
    cos cummax cummin cumsum custom_jvp_call div dynamic_slice eq exp floor gather ge gt integer_pow iota jit
    le log lt max min mul ne neg not or pad pjit pow reduce_and reduce_max reduce_min reduce_or reduce_prod
    reduce_sum rem reshape rev round scan select_n sign sin slice split sqrt square squeeze stack sub tanh
    transpose unstack while"""
# Under vmap these are all scatters, which only the older emitters turn into loops.
_SCATTERS = " dynamic_update_slice scatter scatter-add scatter-max scatter-min" * (_RELEASE < (0, 11, 1))
_KERNEL_OPERATIONS = frozenset((_TRIED + _SCATTERS).split())


@contextmanager
def tracing(what: Traced) -> Iterator[None]:
    token = _TRACING.set(what)
    try:
        yield
    finally:
        _TRACING.reset(token)


@contextmanager
def in_float64() -> Iterator[None]:
    """On the CPU where there is one, since some accelerators lack float64."""
    try:
        device = jax.devices("cpu")[0]
    except RuntimeError:
        device = jax.devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield


def without_kernels() -> AbstractContextManager[None]:
    """For code that XLA splits among devices: a kernel cannot hold their exchanges."""
    return tracing(_TRACING.get() and "unmarked")


def _wanted_options(effort: int | None = None, threads: bool = True) -> dict[str, Any]:
    # The first pass would remove the barriers of `barrier` before fusion.
    # The second splits a sum into stages, and writes out its terms first.
    passes = ["cse_barrier_expander", "tree_reduction_rewriter"]
    if _RELEASE < _HOISTS_FROM:
        passes.append("small-while-loop-hoisting")  # it takes only tiny loops, and fails on a barrier
    if not threads:
        passes.append("cpu-parallel-task-assigner")
    options: dict[str, Any] = {
        "xla_disable_hlo_passes": ",".join(passes),
        # Library kernels for sums make XLA write out each operand first.
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_prefer_vector_width": 512,
        # Handing small kernels from thread to thread costs more than it gains.
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
    }
    if _RELEASE < (0, 11, 1):
        # A generation is dozens of small kernels, which the older emitters compile in half the time.
        options["xla_cpu_use_fusion_emitters"] = False
    if effort is not None:
        options["xla_backend_optimization_level"] = effort
    return options


def _probed(options: dict[str, Any]) -> str | None:
    """A small loop as XLA compiles it with these options, or None if it refuses them."""

    def probe(counts: Array) -> Array:
        return lax.while_loop(lambda n: n[0] > 0, lambda n: lax.optimization_barrier(n - 1), counts)

    # Its state is about as large as a local search's.
    counts = jax.ShapeDtypeStruct((2**14,), np.int32)
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            return jax.jit(probe, compiler_options=options).lower(counts).compile().as_text() or ""
    except (RuntimeError, TypeError, ValueError):
        return None


def _marks_kernels() -> bool:
    return _RELEASE in _MARKED and not _refused_options()


@cache
def _refused_options() -> frozenset[str]:
    """Options come and go between releases, so they are tried first. This warns if speed is lost."""
    wanted, refused = _wanted_options(effort=1, threads=False), frozenset[str]()
    compiled = _probed(wanted)
    if compiled is None:
        refused = frozenset(name for name, value in wanted.items() if _probed({name: value}) is None)
        if _probed({name: wanted[name] for name in wanted.keys() - refused}) is None:
            refused = frozenset(wanted)
        warn_once(f"XLA refuses {', '.join(sorted(refused))}")
    elif _RELEASE not in _MARKED and "xla_cpu_small_call" not in compiled:
        warn_once("XLA does not compile a loop as one kernel")
    return refused


def compiler_options(effort: int | None, threads: bool) -> dict[str, Any]:
    refused = _refused_options()
    return {name: value for name, value in _wanted_options(effort, threads).items() if name not in refused}


_slower_because: str | None = None


def warn_once(cause: str) -> None:
    global _slower_because
    if _slower_because is None:
        _slower_because = cause
        warnings.warn(
            f"jaxopt_sc is on a slower path under jaxlib {'.'.join(map(str, _RELEASE))}, since {cause}. "
            "Answers are still right, but on a CPU a search may take up to several times as long. "
            "JAX 0.10 to 0.12.1 are known to be fast.",
            RuntimeWarning,
            stacklevel=1,
        )


def slower_path() -> str | None:
    """Why this process's CPU programs are not on the tuned path, or None if they are."""
    _refused_options()
    return _slower_because


def chosen_device() -> Any:
    """The device, or the name of a platform, that the user has made JAX's default; or None."""
    return jax.config.values["jax_default_device"]


def on_device(device: Any) -> jax.sharding.Sharding:
    """The sharding that keeps an array whole on one device."""
    make = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
    return make(device)


def beside_the_text(lowered: Any) -> str | None:
    """What a program's text leaves out: the arrays that it captured, and which arguments it never reads."""
    try:
        held, read = lowered._lowering.const_args, lowered._lowering.compile_args["kept_var_idx"]
        return repr((sorted(read), [hashlib.sha256(np.asarray(one).tobytes()).digest() for one in held]))
    except (AttributeError, KeyError, TypeError):
        return None


def packed(executable: Any, text: str) -> Any:
    """For the cache, or None. A host callback lives only in this process."""
    if "callback" in text:
        return None
    try:
        content, _, results = serialize_executable.serialize(executable)
    except Exception:  # not every backend can
        return None
    return content, results, "lapack" in text


def unpacked(entry: Any, tree: Any, devices: Sequence[Any]) -> Any:
    if entry is None:
        return None
    (content, results, calls_lapack), (device,) = entry, devices
    if calls_lapack:
        # JAX loads LAPACK when it lowers a call to it. Without that the program would crash.
        jax.jit(jnp.linalg.cholesky).lower(
            jax.ShapeDtypeStruct((2, 2), np.float32, sharding=on_device(device))
        )
    arguments = jax.tree_util.treedef_tuple([tree, jax.tree.structure({})])
    try:
        return serialize_executable.deserialize_and_load(content, arguments, results, device.client, [device])
    except Exception:  # it is compiled afresh, and replaced
        return None


def _marked(results: Any, **marks: str) -> Any:
    """The results of a jitted call, which XLA is then not to inline."""
    # Imported only under the releases that need it, since a later one may move it.
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(results, inlineable="false", **marks)


def barrier(values: Array) -> Array:
    """The same values, computed once.

    XLA copies cheap arithmetic into every consumer, so what is drawn for each member would
    otherwise be drawn again for each gene.
    """
    if _TRACING.get() == "kernel":
        # A kernel cannot hold a barrier, but it can hold a call that is not inlined.
        return _marked(_copied(values))
    return lax.optimization_barrier(values)


def for_cpu() -> bool:
    """Whether one of our CPU programs is being traced: there a loop may beat its parallel form.

    Unlike `lax.platform_dependent`, choosing by this does not trace the form that goes unused.
    """
    return _TRACING.get() is not None


def _as_kernel(function: Callable[..., Any], *values: Any) -> Any:
    with tracing("kernel"):
        traced, shapes = jax.make_jaxpr(lambda: function(*values), return_shape=True)()

    def kernel(*operands: Array) -> Any:
        # XLA cannot call a kernel whose one result it has shared among threads, and it aborts on one
        # that ignores an operand. So there are always more results, and every operand is among them.
        unread = [*map(jnp.copy, operands), jnp.zeros((), bool)]
        return core.jaxpr_as_fun(_ClosedJaxpr(traced.jaxpr, operands))(), unread

    # Without the barrier, constants would be moved inside and their operands ignored after all.
    operands = lax.optimization_barrier([jnp.asarray(operand) for operand in traced.consts])
    results = _marked(jax.jit(kernel)(*operands), xla_cpu_small_call="true")
    return jax.tree.unflatten(jax.tree.structure(shapes), lax.optimization_barrier(results)[0])


def one_kernel(function: Function) -> Function:
    """In our CPU programs, runs a function as one piece of machine code, on one thread.

    XLA otherwise launches each operation of a loop apart, which for small steps costs twenty times the
    work; and it shares even a short array among threads. The function must not sort, call a library
    (top_k, linear algebra) or hold users' code. Where XLA hoists loops by itself, this does nothing.
    """

    @wraps(function)
    def call(*values: Any) -> Any:
        if _TRACING.get() == "cpu" and _marks_kernels():
            return _as_kernel(function, *values)
        return function(*values)

    return cast(Function, call)


def outside_kernels(key: Array) -> Array:
    """The same key [2], by a step that keeps XLA from making one kernel of the loops around it.

    LLVM compiles a kernel on one core, and a whole search in one takes half as long again.
    """
    if _TRACING.get() != "cpu" or _RELEASE < _HOISTS_FROM:
        return key
    twins = lax.sort(lax.optimization_barrier(jnp.full(2, key[0])))
    return key + (twins[0] - twins[1])


def scan_operands(parameters: dict[str, Any]) -> tuple[int, int]:
    """How many operands of a traced scan are constants, and how many are carried."""
    if "num_consts" in parameters:
        return parameters["num_consts"], parameters["num_carry"]
    constants, carried, _ = parameters["ft_in"].unpack()
    return len(constants), len(carried)


class Program(NamedTuple):
    """A traced function, in the parts that every release's jaxprs have."""

    constants: dict[Any, Any]
    """The arrays that it captured, by variable."""
    inputs: Sequence[Any]
    equations: Sequence[Any]
    outputs: Sequence[Any]
    jaxpr: Any

    @classmethod
    def of(cls, traced: Any) -> "Program":
        jaxpr = getattr(traced, "jaxpr", traced)
        constants = dict(zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=False))
        return cls(constants, jaxpr.invars, jaxpr.eqns, jaxpr.outvars, jaxpr)

    def run(self, *arguments: Any) -> list[Array]:
        """The arguments are values for the constants, then for the inputs."""
        count, jaxpr = len(self.constants), self.jaxpr
        if _SIDE_BY_SIDE.get() and _TRACING.get() == "cpu" and _marks_kernels():
            jaxpr = _with_kernels(self, _MOST_IN_A_KERNEL // _SIDE_BY_SIDE.get())
        return core.jaxpr_as_fun(_ClosedJaxpr(jaxpr, arguments[:count]))(*arguments[count:])


def is_literal(operand: Any) -> bool:
    return isinstance(operand, core.Literal)


def subprograms(parameter: Any) -> list[Program]:
    """The programs in a parameter of an equation: a loop's body, say, or the branches of a choice."""
    entries = parameter if isinstance(parameter, tuple) else (parameter,)
    return [Program.of(entry) for entry in entries if isinstance(entry, core.Jaxpr | _ClosedJaxpr)]


@contextmanager
def loops_as_kernels(members: int) -> Iterator[None]:
    """While so many members are evaluated side by side, a user's loops of small steps become kernels.

    A schedule or a stock ledger then runs about ten times as fast. The kernels have no derivative.
    """
    token = _SIDE_BY_SIDE.set(members)
    try:
        yield
    finally:
        _SIDE_BY_SIDE.reset(token)


def _fits_a_kernel(equation: Any, elements: int) -> bool:
    """Whether it holds only operations that have been tried there, on arrays of at most so many elements."""
    name, inner = (
        equation.primitive.name,
        [p for value in equation.params.values() for p in subprograms(value)],
    )
    kinds = {getattr(one.aval, "dtype", None) for one in (*equation.invars, *equation.outvars)}
    return (
        name in _KERNEL_OPERATIONS
        and all(isinstance(kind, np.dtype) and kind.name in _KERNEL_TYPES for kind in kinds)
        and all(one.aval.size > 0 for one in (*equation.invars, *equation.outvars))
        and (name in _LOOPS or all(one.aval.size <= elements for one in equation.outvars))
        and all(_fits_a_kernel(one, elements) for program in inner for one in program.equations)
    )


def _with_kernels(program: Program, elements: int) -> Any:
    """Its jaxpr, with each loop that fits as a kernel."""

    def changed(equation: Any) -> Any:
        if equation.primitive.name in _LOOPS and _fits_a_kernel(equation, elements):
            inputs = list(dict.fromkeys(one for one in equation.invars if not is_literal(one)))
            kept = [one for one in equation.outvars if not isinstance(one, core.DropVar)]
            alone = program.jaxpr.replace(constvars=[], invars=inputs, outvars=kept, eqns=[equation])
            kernel = jax.jit(partial(_as_kernel, core.jaxpr_as_fun(_ClosedJaxpr(alone, ()))))
            (call,) = Program.of(jax.make_jaxpr(kernel)(*(one.aval for one in inputs))).equations
            return call.replace(invars=inputs, outvars=kept)
        if equation.primitive.name in ("jit", "pjit"):
            called = Program.of(equation.params["jaxpr"])
            jaxpr = _with_kernels(called, elements)
            if jaxpr is not called.jaxpr:
                closed = _ClosedJaxpr(jaxpr, list(called.constants.values()))
                return equation.replace(params={**equation.params, "jaxpr": closed})
        return equation

    equations = [changed(one) for one in program.equations]
    same = all(new is old for new, old in zip(equations, program.equations, strict=True))
    return program.jaxpr if same else program.jaxpr.replace(eqns=equations)


def _is_wide(dtype: Any) -> bool:
    return dtype in (np.float64, np.int64, np.uint64)


@dataclass(frozen=True)
class _InWords:
    """A host callback whose 64-bit arguments and results travel as pairs [..., 2] of 32-bit words."""

    callback: Callable[..., Any]
    arguments: tuple[Any, ...]  # dtypes
    results: tuple[Any, ...]

    def __call__(self, *words: Any) -> list[Any]:
        with jax.enable_x64(True):
            pairs = zip(words, self.arguments, strict=True)
            given = (
                np.ascontiguousarray(one).view(kind)[..., 0] if _is_wide(kind) else one for one, kind in pairs
            )
            found = zip(self.callback(*map(jnp.asarray, given)), self.results, strict=True)
            return [
                np.array(one, kind, order="C")[..., None].view(np.uint32) if _is_wide(kind) else one
                for one, kind in found
            ]


def _thread_safe(equation: Any) -> Any:
    """XLA may run a callback in a thread of its own, where JAX would cut 64-bit values down to 32."""
    if equation.primitive.name != "pure_callback":
        return equation
    arguments, results = ([one.aval for one in part] for part in (equation.invars, equation.outvars))
    if not any(_is_wide(one.dtype) for one in (*arguments, *results)):
        return equation
    host = _InWords(
        equation.params["callback"], *(tuple(one.dtype for one in part) for part in (arguments, results))
    )

    def packed(values: Sequence[Array]) -> list[Array]:
        return [lax.bitcast_convert_type(one, np.uint32) if _is_wide(one.dtype) else one for one in values]

    @jax.custom_jvp
    def call(*values: Array) -> list[Array]:
        shapes, method = jax.eval_shape(packed, results), equation.params["vmap_method"]
        found = zip(
            jax.pure_callback(host, shapes, *packed(values), vmap_method=method), results, strict=True
        )
        return [
            lax.bitcast_convert_type(one, aval.dtype) if _is_wide(aval.dtype) else one for one, aval in found
        ]

    @call.defjvp
    def _(*_: Any) -> Any:
        raise ValueError("a host callback has no derivative")  # that of its bits would be 0

    (replacement,) = Program.of(jax.make_jaxpr(jax.jit(call))(*arguments)).equations
    return replacement.replace(invars=equation.invars, outvars=equation.outvars)


def _with_copies(traced: Any, originals: list[weakref.ref[Any]]) -> Any:
    """A jaxpr, or a parameter, that holds copies of the NumPy arrays that it captured.

    Scalars are not added to `originals`, since most are the constants of JAX's own cached functions.
    """

    def copied(value: Any) -> Any:
        if is_literal(value):
            return core.Literal(copied(value.val), value.aval)
        return value.copy() if isinstance(value, np.ndarray) else value

    if type(traced) is tuple:
        return tuple(_with_copies(entry, originals) for entry in traced)
    if not isinstance(traced, _ClosedJaxpr):
        return traced
    program = Program.of(traced)
    originals += (weakref.ref(one) for one in traced.consts if isinstance(one, np.ndarray))
    constants, outputs = ([*map(copied, part)] for part in (traced.consts, program.outputs))
    equations = [
        _thread_safe(
            one.replace(
                invars=[*map(copied, one.invars)],
                params={name: _with_copies(value, originals) for name, value in one.params.items()},
            )
        )
        for one in program.equations
    ]
    return _ClosedJaxpr(program.jaxpr.replace(eqns=equations, outvars=outputs), constants)


def _forget() -> None:
    jax.clear_caches()
    gc.collect()


def _well_typed(traced: Any) -> bool:
    try:
        _checks.check_jaxpr(Program.of(traced).jaxpr)
    except TypeError:
        return False
    return True


def _fresh_trace(function: Callable[..., Any], shapes: Sequence[Any]) -> Any:
    """An error leaves after the trace has ended, since JAX never frees what a broken trace holds."""
    errors: list[Exception] = []

    def guarded(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            errors.append(error)
            return None

    traced = jax.make_jaxpr(guarded)(*shapes)
    if errors:
        del traced
        raise errors.pop()
    return traced


def _retyped(traced: Any) -> Any:
    """With the NumPy arrays that it captured in the current precision."""
    program = Program.of(traced)
    constants = [
        np.array(one, jax.dtypes.canonicalize_dtype({"f": float, "i": int}.get(one.dtype.kind, one.dtype)))
        if isinstance(one, np.ndarray)
        else one
        for one in program.constants.values()
    ]
    with suppress(TypeError):
        if _well_typed(retyped := jax.make_jaxpr(partial(program.run, *constants))(*traced.in_avals)):
            return retyped
    raise TypeError("JAX holds a NumPy array that it reads in another precision; put that array in `data`")


def trace(function: Callable[..., Any], *shapes: Any) -> Program:
    """Traces a function afresh, in the current precision.

    While any trace holds a NumPy array, JAX reuses the dtype and the values that it gave that array then,
    even in the other precision. So ours hold copies, and those in JAX's own caches are dropped.
    """
    traced, originals = _fresh_trace(function, shapes), list[weakref.ref[Any]]()
    for release in (gc.collect, _forget):
        if _well_typed(traced):
            break
        del traced
        release()
        traced = _fresh_trace(function, shapes)
    else:
        traced = traced if _well_typed(traced) else _retyped(traced)
    traced = _with_copies(traced, originals)
    for release in (gc.collect, _forget):
        if any(type(original()) not in (np.ndarray, type(None)) for original in originals):
            release()
    return Program.of(traced)


@lru_cache(256)
def isolated(function: Any) -> Any:
    """A plug-in's function, made safe to trace in both precisions as `trace` is. Ours capture no arrays."""
    if function is None or (getattr(function, "__module__", None) or "").startswith("jaxopt_sc."):
        return function

    @wraps(function)
    def call(*values: Any) -> Any:
        trees = []

        def flat() -> list[Any]:
            leaves, tree = jax.tree.flatten(function(*values))
            trees.append(tree)
            return leaves

        program = trace(flat)
        return jax.tree.unflatten(trees[0], program.run(*program.constants.values()))

    return call
