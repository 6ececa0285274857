"""A JAX function rewritten as Python source that calls NumPy, so that long decoders have a peer.

It does what a careful author would: whatever follows from the data alone is worked out beforehand,
nothing is computed twice or in a loop that it does not depend on, and broadcasts are left to NumPy.
"""

import itertools
import re
from collections import Counter
from typing import NamedTuple

import jax
import numpy as np

from jaxopt_sc._xla import scan_operands

from .numpy_operations import NAMESPACE, elementwise, structural

_NAME = re.compile(r"\bv\d+\b")
_ASSIGNMENT = re.compile(r"(v\d+) = (.*)")


class Value(NamedTuple):
    name: str
    shape: tuple[int, ...]  # as stored: it may have yet to be broadcast
    depth: int  # of the block that makes it; -1 for a constant


class _Writer:
    def __init__(self):
        self.namespace = dict(NAMESPACE)
        self.blocks = [[]]  # the open ones, outermost first: each a list of lines and of inner blocks
        self.known = [{}]  # for each, its values by expression
        self.floor = 0  # work is not moved out of a branch
        self.numbers = itertools.count()
        self.constants = {}

    def constant(self, value):
        key = (value.dtype, value.shape, value.tobytes()) if hasattr(value, "dtype") else repr(value)
        name = self.constants.setdefault(key, f"c{len(self.constants)}")
        self.namespace[name] = value
        return name

    def fixed(self, value):
        # NumPy takes an array of no axes faster than a scalar.
        return Value(self.constant(np.asarray(value)), np.shape(value), -1)

    def fresh(self, variables):
        """Names that are assigned in the innermost block, and the same as the target of an assignment."""
        values = [Value(f"v{next(self.numbers)}", v.aval.shape, len(self.blocks) - 1) for v in variables]
        return values, f"({''.join(value.name + ', ' for value in values)})"

    def computed(self, expression, shape, *operands):
        depth = max((operand.depth for operand in operands), default=-1)
        if depth < 0:
            return self.fixed(eval(expression, self.namespace))
        if _NAME.fullmatch(expression):
            return Value(expression, shape, depth)
        depth = max(depth, self.floor)
        if expression not in self.known[depth]:
            self.known[depth][expression] = value = Value(f"v{next(self.numbers)}", shape, depth)
            self.blocks[depth].append(f"{value.name} = {expression}")
        return self.known[depth][expression]

    def whole(self, values, variables):
        return [
            value
            if value.shape == shape
            else self.computed(f"np.broadcast_to({value.name}, {shape})", shape, value)
            for value, shape in zip(values, (variable.aval.shape for variable in variables), strict=True)
        ]

    def assign(self, target, values, variables):
        names = "".join(value.name + ", " for value in self.whole(values, variables))
        self.blocks[-1].append(f"{target} = ({names})")

    def open(self):
        self.blocks.append([])
        self.known.append({})

    def close(self, header):
        body, _ = self.blocks.pop(), self.known.pop()
        self.blocks[-1] += [header, body]

    def call(self, closed, arguments):
        jaxpr = closed.jaxpr
        values = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*map(self.fixed, closed.consts), *arguments], strict=True)
        )

        def read(atom):
            is_literal = hasattr(atom, "val")
            return self.fixed(np.asarray(atom.val, atom.aval.dtype)) if is_literal else values[atom]

        for equation in jaxpr.eqns:
            results = self.equation(equation, [read(atom) for atom in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def equation(self, equation, operands):
        operation, given = equation.primitive.name, equation.params
        if operation in ("optimization_barrier", "copy", "stop_gradient"):
            return operands
        if operation in ("jit", "closed_call", "custom_jvp_call"):
            return self.call(given.get("jaxpr") or given["call_jaxpr"], operands)
        if operation in ("while", "scan", "cond"):
            return getattr(self, f"{operation}_block")(equation, operands)
        if operation == "broadcast_in_dim":
            (value,) = operands
            if not value.shape:
                return operands
            sizes = dict(zip(given["broadcast_dimensions"], value.shape, strict=True))
            shape = tuple(sizes.get(axis, 1) for axis in range(len(given["shape"])))
            return [
                value
                if shape == value.shape
                else self.computed(f"{value.name}.reshape({shape})", shape, value)
            ]
        if expression := elementwise([operand.name for operand in operands], equation):
            return [self.computed(expression, np.broadcast_shapes(*(o.shape for o in operands)), *operands)]
        operands = self.whole(operands, equation.invars)
        expression = structural([operand.name for operand in operands], equation, self.constant)
        shapes = [variable.aval.shape for variable in equation.outvars]
        if not equation.primitive.multiple_results:
            return [self.computed(expression, shapes[0], *operands)]
        if all(operand.depth < 0 for operand in operands):
            return [self.fixed(part) for part in eval(expression, self.namespace)]
        parts = self.computed(expression, (), *operands)
        return [self.computed(f"{parts.name}[{i}]", shape, parts) for i, shape in enumerate(shapes)]

    def looping(self, first, variables):
        """Opens a loop. Gives its state as seen inside and afterwards, and as a target."""
        after, target = self.fresh(variables)
        self.assign(target, first, variables)
        self.open()
        return [value._replace(depth=value.depth + 1) for value in after], after, target

    def leaving(self, after, variables):
        """The state under new names, so that nothing computed from it in the loop is taken for current."""
        values, target = self.fresh(variables)
        self.assign(target, after, variables)
        return values

    def while_block(self, equation, operands):
        given, variables = equation.params, equation.outvars
        tests, steps = given["cond_nconsts"], given["cond_nconsts"] + given["body_nconsts"]
        state, after, target = self.looping(operands[steps:], variables)
        (going,) = self.call(given["cond_jaxpr"], operands[:tests] + state)
        self.blocks[-1].append(f"if not {going.name}.any(): break")
        later = self.call(given["body_jaxpr"], operands[tests:steps] + state)
        for i, (new, old) in enumerate(zip(later, state, strict=True) if going.shape else ()):
            # Members that have finished keep their state.
            shape = going.shape + (1,) * (len(old.shape) - len(going.shape))
            mask = self.computed(f"{going.name}.reshape({shape})", shape, going)
            later[i] = self.computed(f"np.where({mask.name}, {new.name}, {old.name})", old.shape, old)
        self.assign(target, later, variables)
        self.close("while True:")
        return self.leaving(after, variables)

    def scan_block(self, equation, operands):
        given, variables = equation.params, equation.outvars
        fixed, carried = scan_operands(given)
        rows = fixed + carried
        if given["reverse"] or len(variables) > carried:
            raise NotImplementedError("no NumPy form of a scan that runs backwards or collects rows")
        tables = self.whole(operands[rows:], equation.invars[rows:])
        state, after, target = self.looping(operands[fixed:rows], variables)
        turn = Value(f"turn{len(self.blocks)}", (), len(self.blocks) - 1)
        row = [self.computed(f"{table.name}[{turn.name}]", table.shape[1:], turn) for table in tables]
        self.assign(target, self.call(given["jaxpr"], operands[:fixed] + state + row), variables)
        self.close(f"for {turn.name} in range({given['length']}):")
        return self.leaving(after, variables)

    def cond_block(self, equation, operands):
        results, target = self.fresh(equation.outvars)
        floor, self.floor = self.floor, len(self.blocks)
        for number, branch in enumerate(equation.params["branches"]):
            self.open()
            self.assign(target, self.call(branch, operands[1:]), equation.outvars)
            self.close(f"if {operands[0].name} == {number}:")
        self.floor = floor
        return results


def _lines(block, uses, indent):
    """Drops unused values, and writes those used once into their use, so that NumPy can free them."""
    waiting, lines = {}, []
    for entry in block:
        if isinstance(entry, list):
            lines += _lines(entry, uses, indent + "    ")
            continue
        if entry.endswith(":"):
            lines += [f"{indent}{name} = {waiting.pop(name)}" for name in list(waiting)]
        entry = _NAME.sub(lambda name: f"({waiting.pop(name[0])})" if name[0] in waiting else name[0], entry)
        assigned = _ASSIGNMENT.fullmatch(entry)
        if assigned and uses[assigned[1]] == 2 and len(entry) < 1000:
            waiting[assigned[1]] = assigned[2]
        else:
            lines.append(indent + entry)
    return lines


def _pruned(block, uses):
    """Counts each name's appearances into `uses`, last line first, leaving out what nothing reads."""
    kept = []
    for entry in reversed(block):
        if isinstance(entry, list):
            kept.append(_pruned(entry, uses))
        elif not (assigned := _ASSIGNMENT.fullmatch(entry)) or uses[assigned[1]]:
            uses.update(_NAME.findall(entry))
            kept.append(entry)
    return kept[::-1]


def in_numpy(function, *example):
    """The function for NumPy arrays shaped like the example. Of JAX, it calls only the tree helpers."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    writer, uses = _Writer(), Counter()
    arguments, target = writer.fresh(closed.jaxpr.invars)
    with np.errstate(all="ignore"):
        writer.assign("results", writer.call(closed, arguments), closed.jaxpr.outvars)
    lines = _lines(_pruned([f"{target} = leaves", *writer.blocks[0], "return results"], uses), uses, "    ")
    exec("\n".join(["def program(leaves):", *lines]), writer.namespace)

    def translated(*values):
        with np.errstate(all="ignore"):
            results = writer.namespace["program"](jax.tree.leaves(values))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return translated
