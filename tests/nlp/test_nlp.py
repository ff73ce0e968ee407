import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import casadi as ca
import numpy as np
import pytest

from pin_motorized import c_compiler
from pin_motorized.nlp import compilation, fatrop_abi
from pin_motorized.nlp.assembly import Assembly
from pin_motorized.nlp.codegen.sources import HUGE
from pin_motorized.nlp.codegen.tape import steps_of
from pin_motorized.nlp.kernel import make_kernel
from pin_motorized.nlp.options_and_result import SolverOptions
from pin_motorized.nlp.solver import Solver
from pin_motorized.nlp.staged_program import StagedProgram

USE = """
import casadi as ca, numpy as np
from pin_motorized.nlp import compilation
x = ca.SX.sym("x")
f, out = ca.Function("f", [x], [x**2 + 1]), np.zeros((1, 1))
compilation.load(f, lambda: print("built") or [f])[0].bind(np.array([[3.0]]), out)()
print(out.item())
"""


def run(function, points):
    program = compilation.load(function, lambda: [function])[0]
    program.bind(points, out := np.zeros((len(points), len(program.rows))))()
    return out


def use(folder, **environment):
    environment = {**os.environ, "PIN_MOTORIZED_CACHE": str(folder), **environment}
    return subprocess.Popen(
        [sys.executable, "-c", USE], env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def random_function(seed, length):
    x = ca.SX.sym("x", 3)
    generator, values = np.random.default_rng(seed), ca.vertsplit(x)
    operations = [
        ca.atan2,
        ca.fmin,
        ca.fmax,
        ca.hypot,
        lambda a, b: ca.sin(a * b),
        lambda a, b: ca.if_else(a < b, -a, ca.tanh(b)),
    ]
    # Long runs of arithmetic need more registers than there are.
    operations += [lambda a, b: (a - 2.5) / (1 + b**2), lambda a, b: 1 / (2 + a**2) - 2 * b / (3 + b * b)] * 3**seed
    for _ in range(length):
        values.append(
            operations[generator.integers(len(operations))](
                *(values[i] for i in generator.choice(len(values), 2, replace=False))
            )
        )
    return ca.Function("f", [x], [ca.vertcat(*values[::5], x[0], 7.0, values[5])]), generator.normal(size=(7, 3))


@pytest.fixture
def way(request, monkeypatch, tmp_path):
    """Programs are built in the named way, into an empty cache."""
    way = request.param
    monkeypatch.setenv("PIN_MOTORIZED_CACHE", str(tmp_path))
    monkeypatch.setenv("PIN_MOTORIZED_COMPILE", str(int(way != "interpreted")))
    if way == "in C":
        monkeypatch.setattr(compilation, "_supports_avx", lambda: False)
    return way


@pytest.mark.parametrize("way", ["as found", "in C", "interpreted"], indirect=True)
def test_programs_agree_with_casadi_and_are_always_finite(tmp_path, way):
    for seed in range(5):
        function, points = random_function(seed, 700)  # long enough to be cut into chunks
        expected = np.array(function.map(7)(points.T)).T
        np.testing.assert_allclose(run(function, points), expected, rtol=1e-12, atol=1e-12)
    if shutil.which("cc"):
        assert len(list(tmp_path.glob("kernels/*.so"))) == 5 * (way != "interpreted")
    x = ca.SX.sym("x", 3)
    assert np.isfinite(
        run(ca.Function("f", [x], [ca.vertcat(ca.sqrt(x[0]), 1 / x[1])]), np.array([[-1.0, 0, 0]]))
    ).all()


@pytest.mark.parametrize("way", ["as found", "in C", "interpreted"], indirect=True)
def test_programs_treat_nan_and_infinity_as_casadi_does_and_clip_by_sign(way):
    x, y = ca.vertsplit(both := ca.SX.sym("x", 2))
    results = [ca.fmin(x, y), ca.fmax(x, y), ca.sign(x), x * y, x / y, ca.if_else(x < y, x, y), ca.log(x)]
    results += [ca.fmax(x, np.nan), ca.fmin(x, -np.inf), (x + np.inf) * y]
    function = ca.Function("f", [both], [ca.vertcat(*results)])
    points = np.array(list(itertools.product([2.0, -3.0, 0.0, -1e30, np.inf, -np.inf, np.nan], repeat=2)))
    expected = np.nan_to_num(np.array(function.map(len(points))(points.T)).T, nan=HUGE).clip(-HUGE, HUGE)
    np.testing.assert_allclose(run(function, points), expected, rtol=1e-14)
    assert run(function, np.array([[2.0, np.nan], [-np.inf, 1.0]]))[:, :2].tolist() == [[2, 2], [-HUGE, 1]]


@pytest.mark.parametrize("way", ["as found", "in C"], indirect=True)
def test_repeated_work_is_done_once_and_swapped_operands_stay_apart(way):
    x, generator = ca.SX.sym("x", 4), np.random.default_rng(0)
    operations = [ca.plus, ca.times, ca.minus, ca.rdivide, ca.atan2]
    picks = [(operations[generator.integers(5)], *generator.choice(4, 2, replace=False)) for _ in range(300)]
    function = ca.Function("f", [x], [ca.vertcat(*(ca.sin(operation(x[i], x[j])) for operation, i, j in picks))])
    points = generator.uniform(0.5, 2, size=(7, 4))
    np.testing.assert_allclose(run(function, points), np.array(function.map(7)(points.T)).T, rtol=1e-12, atol=1e-12)
    distinct = {(f, *(sorted((i, j)) if f in operations[:2] else (i, j))) for f, i, j in picks}
    assert sum(step.operation == ca.OP_SIN for step in steps_of(function)) == len(distinct)


def test_the_cache_is_shared_and_survives_damage(tmp_path):
    assert all(process.communicate()[0].endswith("10.0\n") for process in [use(tmp_path) for _ in range(2)])
    assert use(tmp_path).communicate()[0] == "10.0\n"
    for library in tmp_path.glob("kernels/*.so"):
        library.write_bytes(library.read_bytes()[:3000])
    assert use(tmp_path).communicate()[0] == "built\n10.0\n"


def test_without_a_compiler_or_a_writable_cache_it_interprets_with_one_note(tmp_path):
    (tmp_path / "file").write_text("")
    out, notes = use(tmp_path / "file" / "cache", CC="no-such-compiler").communicate()
    assert out.endswith("10.0\n")
    assert notes.count("\n") == 1
    assert "no C compiler" in notes


@pytest.mark.parametrize("temporary_too", [False, True])
def test_a_cache_on_a_noexec_mount_is_never_compiled_into_twice(tmp_path, temporary_too):
    """The mount is real, in a namespace that only these two processes see."""
    (cache := tmp_path / "cache").mkdir()
    mounted = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o noexec none "$0" && "$@" && "$@"', cache]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], capture_output=True).returncode:
        pytest.skip("this machine does not let a user mount a folder")
    environment = {**os.environ, "PIN_MOTORIZED_CACHE": str(cache), "TMPDIR": str(cache if temporary_too else tmp_path)}
    script = USE + 'print(sorted(path.suffix for path in compilation.cache_dir("kernels").iterdir()))'
    done = subprocess.run([*mounted, sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    kept = [".casadi" if temporary_too else ".so"]
    assert done.stdout == f"built\n10.0\n{kept}\n10.0\n{kept}\n"
    if temporary_too:
        assert done.stderr.count("mounted noexec") == done.stderr.count("Set PIN_MOTORIZED_CACHE") == 2
    assert done.stderr.count("\n") == 2 * temporary_too


@pytest.mark.parametrize("way", ["as found"], indirect=True)
def test_a_library_that_cannot_be_loaded_is_not_blamed_on_the_compiler(way, monkeypatch, caplog):
    def refuse(path):
        raise OSError(f"{path}: failed to map segment from shared object")

    monkeypatch.setattr(c_compiler, "_open_library", refuse)
    x = ca.SX.sym("x")
    assert run(ca.Function("f", [x], [3 * x]), np.array([[2.0]])).item() == 6
    assert "cannot be loaded (failed to map segment" in caplog.text and "compiling with" not in caplog.text


def cart(count, limit=np.inf):
    """Move a unit mass one metre in one second with the least ∫u², which is 12."""

    def trace(cut):
        w, h = ca.SX.sym("w", 3), ca.SX.sym("h")
        u = cut(ca.sinh(w[0]))  # so that the chain rule has curvature to get right
        return w, h, h * u**2, ca.vertcat(w[1] + h * w[2] + h * h / 2 * u, w[2] + h * u, u)

    problem = StagedProgram(np.r_[np.ones(count, int), 0], np.full(count + 1, 2), scale=count)
    index = 3 * np.arange(count)[:, None] + np.arange(3)
    targets = np.c_[index[:, 1:] + 3, np.full(count, -1)]
    targets[-1, :2] -= 1
    problem.add(make_kernel(trace), index, 1 / count, [-np.inf, -np.inf, -limit], [np.inf, np.inf, limit], targets)
    problem.bound([1, 2, 3 * count, 3 * count + 1], [0, 0, 1, 0], [0, 0, 1, 0])
    return problem, np.zeros(3 * count + 2)


@pytest.fixture(params=["fatrop", "ipopt"])
def solver(request, monkeypatch):
    if request.param == "ipopt":
        monkeypatch.setattr(fatrop_abi, "library", lambda: None)
    else:
        request.getfixturevalue("fatrop")
    return request.param


def test_both_solvers_find_the_closed_form_optimum(solver):
    outcome = Solver().solve(*cart(100), SolverOptions())
    assert (outcome.converged, outcome.solver) == (True, solver)
    assert outcome.cost == pytest.approx(12 / (1 - 1e-4), rel=1e-6)


def test_screened_inequalities_come_back_when_broken():
    screened, whole = (Solver().solve(*cart(50, 4.5), SolverOptions(), near) for near in (0.1, np.inf))
    assert whole.cost > 12.4
    assert screened.cost == pytest.approx(whole.cost, rel=1e-6)
    assert not Solver().solve(*cart(20, 3.0), SolverOptions(iterations=60)).converged


def test_a_fatrop_that_hangs_is_given_up_and_ipopt_takes_over(monkeypatch, fatrop):
    hessian, poisoned = Assembly.hessian, [np.nan]
    monkeypatch.setattr(
        Assembly, "hessian", lambda *arguments: hessian(*arguments) * (poisoned.pop() if poisoned else 1)
    )
    outcome = Solver().solve(*cart(100), SolverOptions())
    assert (outcome.converged, outcome.solver) == (True, "ipopt")


def test_assembled_derivatives_agree_with_finite_differences():
    problem, start = cart(4, 5.0)
    assembly = Assembly(problem, [np.isfinite(block.upper) for block in problem.blocks])
    generator = np.random.default_rng(0)
    x, weights, steps = (
        generator.normal(size=len(start)),
        generator.normal(size=assembly.count),
        1e-6 * np.eye(len(start)),
    )

    def lagrangian(x):
        cost, rows = assembly.values(x)
        return 2 * cost + weights @ rows + weights[assembly.steps] @ x[assembly.stepped]

    def gradient(x):
        cost, entries = assembly.first_derivatives(x)
        return 2 * cost + np.bincount(assembly.jacobian_columns, entries * weights[assembly.jacobian_rows], len(x))

    hessian = np.zeros((len(x), len(x)))
    hessian[assembly.hessian_rows, assembly.hessian_columns] = assembly.hessian(x, 2.0, weights)
    np.testing.assert_allclose(gradient(x), [(lagrangian(x + e) - lagrangian(x - e)) / 2e-6 for e in steps], atol=1e-6)
    np.testing.assert_allclose(hessian, np.tril([(gradient(x + e) - gradient(x - e)) / 2e-6 for e in steps]), atol=1e-6)


def test_ctrl_c_stops_a_solve_within_a_few_iterations(monkeypatch, solver):
    calls, hessian = [], Assembly.hessian

    def interrupting(*arguments):
        calls.append(signal.pthread_kill(threading.main_thread().ident, signal.SIGINT))
        time.sleep(0.2)  # for the main thread to take it
        return hessian(*arguments)

    monkeypatch.setattr(Assembly, "hessian", interrupting)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Solver().solve(*cart(50, 4.5), SolverOptions())
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(calls) <= 3
