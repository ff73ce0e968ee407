"""Solving an assembled program with the interior-point solver Fatrop, directly through its C interface.

CasADi's interface to it takes time quadratic in the number of stages to set up (2 s at 350 and
49 s at 1,400), and again for each change of structure. Fatrop itself is linear.
"""

from __future__ import annotations

import ctypes
import threading
import time
import weakref
from collections.abc import Callable

import numpy as np

from ..errors import Array, Indices
from . import fatrop_abi as abi
from .assembly import Assembly
from .options_and_result import SolverOptions, SolverResult, deferred_errors
from .watchdog import run_with_watchdog

_DONE = 1
"""The return value by which a callback tells Fatrop that it has filled in all stages."""
_LOCK = threading.RLock()
"""Lets only one thread use Fatrop at a time, since its printing is global state."""


class _Scatter:
    """Writes sparse entries straight into Fatrop's panel-major BLASFEO matrices, which it allocates zeroed, one by one.

    Entry i goes to `rows[i]` and `columns[i]` of the matrix with the number `matrix[i]`.
    """

    def __init__(self, matrix: Indices, rows: Indices, columns: Indices) -> None:
        self._matrix, self._panel = matrix, rows & -abi.PANEL
        self._within = columns * abi.PANEL + (rows - self._panel)
        self._offsets: Indices | None = None
        self._places: dict[bytes, tuple[Array, Indices]] = {}

    def write(self, headers: np.ndarray, values: Array) -> None:
        """Store the entries' `values` in the matrices that these BLASFEO `headers` describe."""
        key = headers["data"].tobytes()  # Fatrop takes turns among a few sets of matrices
        if key not in self._places:
            if self._offsets is None:
                self._offsets = self._panel * headers["cn"][self._matrix] + self._within
            start = int(headers["data"][headers["data"] > 0].min())
            places = ((headers["data"] - start) // 8)[self._matrix] + self._offsets
            self._places[key] = abi.doubles(start, int(places.max(initial=0)) + 1), places
        memory, places = self._places[key]
        memory[places] = values


class Fatrop:
    """A Fatrop solver for one problem structure. It can be run again after `assembly.update`, unless it has `hung`."""

    def __init__(self, assembly: Assembly, library: ctypes.CDLL) -> None:
        self._library = library
        self._callbacks = _Callbacks(assembly)
        with _LOCK:
            self._handle = library.fatrop_ocp_c_create(self._callbacks.interface, abi.DISCARD, None)
        self.hung = False
        self._cleanup = weakref.finalize(self, library.fatrop_ocp_c_destroy, self._handle)

    def _set(self, **options: float) -> None:
        """Set Fatrop options by name. Each must be listed in `fatrop_abi.OPTIONS`."""
        for name, value in options.items():
            getattr(self._library, f"fatrop_ocp_c_set_option_{abi.OPTIONS[name]}")(self._handle, name.encode(), value)

    def solve(self, start: Array, options: SolverOptions, multipliers: Array | None = None) -> SolverResult:
        """Solve from the initial guess `start`. If Fatrop hangs, set `hung` and return an unconverged result.

        `multipliers` is a warm start: the estimated magnitudes of the inequalities' multipliers. Fatrop always starts
        each at 1, so we scale each constraint by its estimate instead.
        """
        callbacks, library, assembly = self._callbacks, self._library, self._callbacks.assembly
        push = float(min(1e-2, 10 * options.barrier if multipliers is None else options.barrier))
        callbacks.scales[assembly.steps.stop :] = 1.0 if multipliers is None else multipliers
        callbacks.entry_scales = callbacks.scales[assembly.jacobian_rows]
        with _LOCK, deferred_errors() as errors:
            self._set(
                print_level=0,
                max_iter=options.iterations,
                tolerance=float(options.tolerance),
                constr_viol_tol=options.violation,
                mu_init=float(options.barrier),
                bound_push=push,
                bound_frac=1e-2,
                linsol_it_ref=False,  # refinement costs a fifth of the time, and results are verified anyway
            )
            callbacks.start, callbacks.errors = start, errors
            callbacks.deadline, callbacks.stop = time.monotonic() + options.seconds, lambda: self._set(max_iter=0)
            status: list[int] = []
            # A factorisation takes up to two nanoseconds for each stage's width cubed; this allows a hundred.
            stall_seconds = 1.0 + 2e-7 * float((np.diff(assembly.problem.offsets).astype(float) ** 3).sum())
            self.hung = not run_with_watchdog(
                lambda: status.append(library.fatrop_ocp_c_solve(self._handle)),
                lambda: callbacks.calls,
                stall_seconds,
                callbacks.deadline,
            )
            callbacks.stop = lambda: None
        if self.hung:
            self._cleanup.detach()
            return SolverResult(start, np.inf, False, 0, "fatrop", np.zeros(assembly.count))
        x = abi.doubles(library.fatrop_ocp_c_get_primal(self._handle).contents.data, len(start)).copy()
        duals = (
            abi.doubles(library.fatrop_ocp_c_get_dual(self._handle).contents.data, assembly.count) * callbacks.scales
        )
        cost, rows = assembly.values(x)
        feasible = bool(np.all(np.maximum(assembly.lower - rows, rows - assembly.upper) < 10 * options.violation))
        stats = library.fatrop_ocp_c_get_stats(self._handle).contents
        return SolverResult(
            x,
            cost,
            stats.flag in (0, 2) and status[0] >= 0 and feasible,
            stats.iterations,
            "fatrop",
            duals,
        )


class _Callbacks:
    """The C callbacks through which Fatrop reads an `Assembly`: sizes, bounds, guess, values and derivatives.

    The methods have Fatrop's names, and take its pointers as integer addresses.
    """

    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self.start = self.entry_scales = np.zeros(0)
        self.scales = np.ones(assembly.count)
        self.errors: list[BaseException] = []
        self.deadline, self.calls = 0.0, 0
        self.stop: Callable[[], None] = lambda: None
        problem = assembly.problem
        self._stages = stages = len(problem.states)

        # Each stage has a matrix for its equalities, its step and its inequalities, holding the transposed Jacobian.
        kind = np.searchsorted([assembly.steps.start, assembly.steps.stop], np.arange(assembly.count), side="right")
        matrix = kind * stages + assembly.row_stage
        column = np.arange(assembly.count) - np.searchsorted(matrix, matrix)
        rows = assembly.jacobian_rows
        self._jacobian = _Scatter(matrix[rows], assembly.local[assembly.jacobian_columns], column[rows])
        stage, row, column = (
            assembly.stage_of[assembly.hessian_rows],
            assembly.local[assembly.hessian_rows],
            assembly.local[assembly.hessian_columns],
        )
        self._triangles = _Scatter(stage, row, column), _Scatter(stage, column, row)

        counts = {
            "nx": problem.states,
            "nu": problem.controls,
            "ng": assembly.equalities,
            "ng_ineq": assembly.inequalities,
        }
        functions: dict[str, Callable[..., int]] = {
            f"get_{name}": _lookup(values.tolist()) for name, values in counts.items()
        }
        functions["get_horizon_length"] = lambda _: stages
        this = weakref.proxy(self)  # no cycle, so that the memory goes with the solver
        for name in (
            "get_bounds",
            "get_initial_uk",
            "full_eval_lag_hess",
            "full_eval_constr_jac",
            "full_eval_contr_viol",
            "full_eval_obj_grad",
            "full_eval_obj",
        ):
            functions[name] = _guarded(this, getattr(_Callbacks, name))
        types = {entry[0]: entry[1] for entry in abi.Interface._fields_}
        self.interface = abi.Interface(**{name: types[name](function) for name, function in functions.items()})

    def _x(self, address: int) -> Array:
        """A view of Fatrop's memory at this address, as a vector with an entry for each variable."""
        return abi.doubles(address, self.assembly.size)

    def get_bounds(self, lower: int, upper: int, stage: int, _: int) -> None:
        """Write the scaled lower and upper bounds of all inequalities."""
        if stage == 0:  # the stages' values lie end to end, so the first call fills them all
            first = self.assembly.steps.stop
            abi.doubles(lower, self.assembly.count - first)[:] = (self.assembly.lower * self.scales)[first:]
            abi.doubles(upper, self.assembly.count - first)[:] = (self.assembly.upper * self.scales)[first:]

    def get_initial_uk(self, x: int, stage: int, _: int) -> None:
        """Write the initial guess of all variables, controls and states alike."""
        if stage == 0:
            self._x(x)[:] = self.start

    def full_eval_obj(self, scale: float, x: int, _s: int, _g: int, out: int, *_: int) -> None:
        """Write the cost at `x`, times `scale`."""
        abi.doubles(out, 1)[0] = scale * self.assembly.values(self._x(x))[0]

    def full_eval_obj_grad(self, scale: float, x: int, _s: int, _g: int, out: int, *_: int) -> None:
        """Write the cost's gradient at `x`, times `scale`."""
        np.multiply(self.assembly.first_derivatives(self._x(x))[0], scale, out=self._x(out))

    def full_eval_contr_viol(self, x: int, _s: int, _g: int, out: int, *_: int) -> None:
        """Write the scaled constraint residuals at `x`, and stop the solver after an error or past the deadline."""
        assembly = self.assembly
        violation = abi.doubles(out, assembly.count)
        np.multiply(assembly.values(self._x(x))[1], self.scales, out=violation)
        violation[: assembly.steps.start] -= assembly.lower[: assembly.steps.start]
        if self.errors or time.monotonic() > self.deadline:
            self.stop()

    def full_eval_constr_jac(
        self, x: int, _s: int, _g: int, steps: int, equalities: int, inequalities: int, *_: int
    ) -> None:
        """Write the scaled constraint Jacobian at `x` into each stage's dynamics, equality and inequality matrices."""
        size = self._stages * abi.MATRIX.itemsize
        headers = np.frombuffer(
            b"".join(ctypes.string_at(at, size) for at in (equalities, steps, inequalities)), abi.MATRIX
        )
        self._jacobian.write(headers, self.assembly.first_derivatives(self._x(x))[1] * self.entry_scales)

    def full_eval_lag_hess(self, scale: float, x: int, multipliers: int, _s: int, _g: int, out: int, *_: int) -> None:
        """Write both triangles of the Lagrangian's Hessian at `x` into each stage's matrix."""
        values = self.assembly.hessian(self._x(x), scale, abi.doubles(multipliers, self.assembly.count) * self.scales)
        for triangle in self._triangles:
            triangle.write(abi.matrices(out, self._stages), values)


def _lookup(values: list[int]) -> Callable[[int, int], int]:
    """A Fatrop callback that returns the entry of `values` for the stage that it is asked about."""
    return lambda stage, _: values[stage]


def _guarded(callbacks: _Callbacks, method: Callable[..., None]) -> Callable[..., int]:
    """Wrap a method as a Fatrop callback that counts its calls, and stores any exception and stops the solver."""

    def call(*arguments: object) -> int:
        try:
            callbacks.calls += 1
            method(callbacks, *arguments)
        except BaseException as error:
            callbacks.errors.append(error)
            callbacks.stop()
        return _DONE

    return call
