"""What a traced program computes, as a value that can be compared and hashed."""

import hashlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._xla import Program, is_literal, subprograms

_DERIVATIVE_RULE = object()
"""Stands for code that is not seen here, so that no other process takes the program for its own."""


class Fingerprint(NamedTuple):
    digest: bytes
    """Of the operations, shapes and numbers. The values of the program's own constants are left out."""
    objects: tuple[Any, ...]
    """Parameters that only their own equality can compare, such as callbacks."""


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, int | float | str | np.dtype | np.generic)


def array_bytes(array: Any) -> bytes:
    is_key = jnp.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(array) if is_key else array).tobytes()


def fingerprint(program: Program) -> Fingerprint:
    digest, objects = hashlib.sha256(), list[Any]()

    def add(*values: Any) -> None:
        digest.update(repr(values).encode())

    def add_array(array: Any) -> None:
        digest.update(array_bytes(array))

    def add_parameter(value: Any) -> None:
        if inner := subprograms(value):
            for one in inner:
                add_program(one)
                for array in one.constants.values():
                    add_array(array)
        elif _is_plain(value):
            add(value)
        else:
            objects.append(value if _hashes(value) else object())

    def add_program(program: Program) -> None:
        numbers: dict[Any, int] = {}

        def add_variables(variables: Any) -> None:
            for variable in variables:
                if is_literal(variable):
                    add(variable.aval.dtype, variable.aval.shape)
                    add_array(variable.val)
                elif variable in numbers:
                    add(numbers[variable])
                else:
                    numbers[variable] = len(numbers)
                    add(str(variable.aval))

        add_variables([*program.constants, *program.inputs])
        for equation in program.equations:
            add(equation.primitive.name)
            add_variables([*equation.invars, *equation.outvars])
            for name, value in sorted(equation.params.items()):
                # A rule for derivatives is a new object in each trace, and changes no value.
                if subprograms(value) or not equation.primitive.name.startswith(("custom_jvp", "custom_vjp")):
                    add(name)
                    add_parameter(value)
                else:
                    objects.append(_DERIVATIVE_RULE)
        add_variables(program.outputs)

    add_program(program)
    return Fingerprint(digest.digest(), tuple(objects))


def _hashes(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
