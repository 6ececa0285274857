"""The calls of one problem's black boxes: what they returned, how many there were, and when they must stop.

Compiled code reaches a ledger by a number among its arguments, so that one program serves any black box.
An exception cannot pass through that code. So it is kept, and every plan after it gets NaN, which ranks last.
"""

import itertools
import math
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from queue import SimpleQueue
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .black_box import BlackBox
from .box_calls import Call, Returned, Workers
from .deadline import Deadline
from .domains import any_plan
from .errors import BlackBoxError, InputError
from .formatting import plan_text
from .problem import Plan, Problem, functions_of, takes_data
from .restriction import Restricted
from .variables import Floats, Real, Shares

# Beyond this the older half is forgotten, or a cheap function would fill the memory within minutes.
_MOST_BYTES, _BYTES_AN_ENTRY = 2**30, 300
_ROUNDING = 1e-13

Found = TypeVar("Found")
_Request = tuple[Floats, str, Future[Floats]]

_ledgers: weakref.WeakValueDictionary[int, "Ledger"] = weakref.WeakValueDictionary()
_numbers = itertools.count()


def _keys(rows: Floats) -> list[bytes]:
    return [row.tobytes() for row in rows + 0.0]  # adding 0 turns -0.0 into 0.0


def _looked_up(address: Any, rows: Any, like: Any) -> Floats:
    """The host's side of `Ledger.traced`. Any leading axes are those of vmap."""
    number, index = np.asarray(address).reshape(-1, 2)[0]
    rows, ledger = np.asarray(rows), _ledgers[int(number)]
    found = ledger.asked(rows.reshape(-1, rows.shape[-1]), ledger.places[index])
    return found.reshape(*rows.shape[:-1], like.shape[-1])


class Ledger:
    """A plan is known by its row: all its values, as float64."""

    def __init__(self, problem: Problem, boxes: Mapping[str, BlackBox], probe: Plan) -> None:
        self.probe = probe
        """The first plan to try, which also shows the shape of a constraint."""
        self.places, self.count, self.budget = list(boxes), 0, math.inf
        self.error: BlackBoxError | None = None
        self.seconds = 0.0
        """Spent in the calls, all told."""
        self._variables = problem.variables
        self._shapes: dict[str, tuple[int, ...]] = {p: () for p in boxes if p.startswith("objective")}
        self._known: dict[bytes, dict[str, Floats]] = {}
        self._older: dict[bytes, dict[str, Floats]] = {}
        self._requests: SimpleQueue[_Request | None] | None = None
        self._checked: dict[bytes, dict[str, Floats]] = {}
        self._lock = threading.Lock()
        self._workers: Workers | None = None
        self._local: list[Call] = []
        self._remote: list[Call] = []
        for function in {id(box.function): box.function for box in boxes.values()}.values():
            own = {place: box for place, box in boxes.items() if box.function is function}
            call = Call(function, (problem.data,) if takes_data(function, problem.data) else (), own)
            (self._remote if any(box.workers > 1 for box in own.values()) else self._local).append(call)
        self.workers = max(box.workers for box in boxes.values())
        self._number = next(_numbers)
        _ledgers[self._number] = self

    @property
    def spent(self) -> bool:
        return self.count >= self.budget

    def traced(self, place: str, plan: Plan) -> Array:
        """The figure of one place, as a step of a JAX program."""
        if place not in self._shapes:
            self.require(self.probe)
        shape = self._shapes[place]
        row = jnp.concatenate([plan[name].astype(float).ravel() for name in self._variables])
        address, like = np.array([self._number, self.places.index(place)], np.int32), np.zeros(shape).ravel()
        result = jax.ShapeDtypeStruct(like.shape, np.float64)
        figures = jax.pure_callback(_looked_up, result, address, row, like, vmap_method="expand_dims")
        return figures.reshape(shape)

    def serving(self, deadline: Deadline, program: Callable[[], Found]) -> Found:
        """Runs a compiled program in another thread, and makes its calls in this one until the deadline.

        XLA would make them in threads of its own, which see no Ctrl-C and may not use a user's connections.
        """
        requests: SimpleQueue[_Request | None] = SimpleQueue()
        self._requests = requests

        def answer(rows: Floats, place: str, reply: Future[Floats]) -> None:
            try:
                self._fetch(rows, deadline)
            finally:
                reply.set_result(self._figures(rows, place))

        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(program)
            running.add_done_callback(lambda _: requests.put(None))
            try:
                while request := requests.get():
                    answer(*request)
            except BaseException:
                deadline.interrupt.set()
                while request := requests.get():
                    answer(*request)
                raise
            finally:
                self._requests = None
        return running.result()

    def asked(self, rows: Floats, place: str) -> Floats:
        """[row, element]. NaN for a plan that could not be called."""
        if self._requests is None:
            return self._figures(rows, place)
        self._requests.put((rows, place, reply := Future[Floats]()))
        return reply.result()

    def require(self, plan: Plan) -> None:
        """Makes sure of a plan that is to be checked. Its failure is raised."""
        row = np.concatenate([np.ravel(plan[name]).astype(np.float64) for name in self._variables]) + 0.0
        with self._lock:
            key = row.tobytes()
            found = self._recalled(key) or self._twin(row)
            if found is None and self.error is None:
                self._call([key], Deadline())
                if self.error is not None:
                    raise self.error
            if found := found or self._recalled(key):
                self._checked[key] = found

    def _fetch(self, rows: Floats, deadline: Deadline) -> None:
        with self._lock:
            self._call([key for key in dict.fromkeys(_keys(rows)) if self._recalled(key) is None], deadline)

    def _figures(self, rows: Floats, place: str) -> Floats:
        missing = {place: np.full(self._shapes[place], np.nan)}
        return np.array([(self._recalled(key) or missing)[place] for key in _keys(rows)])

    def close(self) -> None:
        """Ends the workers. Only the plans that were checked are remembered, for their reports."""
        self._end_workers(kill=False)
        self._known, self._older = {}, {}

    def _end_workers(self, *, kill: bool) -> None:
        if self._workers is not None:
            self._workers.close(kill=kill)
            self._workers = None

    def _recalled(self, key: bytes) -> dict[str, Floats] | None:
        return self._known.get(key) or self._older.get(key) or self._checked.get(key)

    def _twin(self, row: Floats) -> dict[str, Floats] | None:
        """Two programs may round a logarithm or a share differently, and that makes no new plan."""
        if not any(isinstance(one, Shares) or getattr(one, "log", False) for one in self._variables.values()):
            return None
        for known in filter(None, (self._known, self._older)):
            rows = np.frombuffer(b"".join(known)).reshape(len(known), -1)
            for index in np.flatnonzero((np.abs(rows - row) <= _ROUNDING * np.abs(row)).all(axis=1)):
                return known[rows[index].tobytes()]
        return None

    def _plan(self, key: bytes) -> Plan:
        row, plan, start = np.frombuffer(key), {}, 0
        for name, variable in self._variables.items():
            values = row[start : (start := start + variable.size)].reshape(variable.shape)
            whole = not isinstance(variable, Real) and (values == np.round(values)).all()
            plan[name] = values.astype(np.int64) if whole else values
        return plan

    def _open(self, deadline: Deadline, under_way: int = 0) -> bool:
        return self.error is None and self.count + under_way < self.budget and not deadline.passed

    def _call(self, keys: Sequence[bytes], deadline: Deadline) -> None:
        if self._remote:
            self._in_workers(keys, deadline)
            return
        for key in keys:
            if self._open(deadline):
                self._record(key)

    def _in_workers(self, keys: Sequence[bytes], deadline: Deadline) -> None:
        waiting, running = list(reversed(keys)), dict[Future[list[Returned]], bytes]()
        try:
            while running or (waiting and self._open(deadline)):
                while waiting and len(running) < self.workers and self._open(deadline, len(running)):
                    key = waiting.pop()
                    try:
                        self._workers = self._workers or Workers(self._remote, self.workers)
                        running[self._workers.submit(self._plan(key))] = key
                    except Exception as error:
                        self._failed(self._plan(key), error)
                for future in wait(running, 0.05, FIRST_COMPLETED).done:
                    self._record(running.pop(future), future)
                if deadline.passed:
                    break
        finally:
            if running:
                self.count += len(running)
                self._end_workers(kill=True)

    def _record(self, key: bytes, remote: Future[list[Returned]] | None = None) -> None:
        plan, figures = self._plan(key), dict[str, Floats]()
        self.count += 1
        try:
            for returned in [*(remote.result() if remote else ()), *(call(plan) for call in self._local)]:
                figures |= returned.figures
                self.seconds += returned.seconds
            for place, figure in figures.items():
                shape = self._shapes.setdefault(place, figure.shape)
                if figure.size != math.prod(shape):
                    wanted = f"shape {shape} every time" if shape else "one number"
                    raise InputError(f"{place} must give {wanted}, not shape {figure.shape}")
                figures[place] = figure.reshape(shape)
        except (Exception, SystemExit) as error:
            self._failed(plan, error)
            return
        if len(self._known) * (len(key) + _BYTES_AN_ENTRY) > _MOST_BYTES / 2:
            self._older, self._known = self._known, {}
        self._known[key] = figures

    def _failed(self, plan: Plan, error: BaseException) -> None:
        if self.error is None:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            cause = str(error).strip().partition("\n")[0]
            self.error = BlackBoxError(f"a black_box failed on the plan {plan_text(plan)}: {kind}{cause}")
            self.error.plan, self.error.__cause__ = plan, error


def ledger_for(problem: Problem, probe: Plan | None = None) -> Ledger | None:
    """None if the problem has no black box. A ledger holds whole plans, whatever is fixed."""
    boxes = {place: one for place, one in functions_of(problem).items() if isinstance(one, BlackBox)}
    if not boxes:
        return None
    probe = probe or any_plan(problem)
    if isinstance(problem, Restricted):
        return Ledger(problem.whole, boxes, problem.expanded(probe, np))
    return Ledger(problem, boxes, probe)
