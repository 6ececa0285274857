"""All that depends on a release of JAX or XLA. None of it changes a result by more than rounding."""

from .devices import chosen_device, in_float64, on_device
from .executables import beside_the_text, packed, unpacked
from .kernels import Function, Traced, barrier, for_cpu, one_kernel, outside_kernels, tracing, without_kernels
from .options import COMPILING_OVER_LOWERING, compiler_options, slower_path, warn_once
from .programs import Program, is_literal, loops_as_kernels, scan_operands, subprograms
from .traces import isolated, trace

__all__ = [
    "COMPILING_OVER_LOWERING",
    "Function",
    "Program",
    "Traced",
    "barrier",
    "beside_the_text",
    "chosen_device",
    "compiler_options",
    "for_cpu",
    "in_float64",
    "is_literal",
    "isolated",
    "loops_as_kernels",
    "on_device",
    "one_kernel",
    "outside_kernels",
    "packed",
    "scan_operands",
    "slower_path",
    "subprograms",
    "trace",
    "tracing",
    "unpacked",
    "warn_once",
    "without_kernels",
]
