"""Source files that evaluate a CasADi function at four points at once.

CasADi's own generator writes one scalar function. Here each value is a vector, which is about four times faster over a
horizon. The entry points are in C, and the arithmetic is written by `avx` where that runs. Elsewhere it is C too, cut
into short functions, which keeps compile time linear and lets it spread over cores. No name or text of the user's gets
into any of it.
"""

from __future__ import annotations

import casadi as ca

from . import avx
from .tape import ARITHMETIC, Step, array_size, steps_of

_CHUNK = 400
"""The number of steps in one generated C function."""

_INFIX = dict(zip(ARITHMETIC, "+-*/", strict=True))
_LIBM = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p sqrt fabs floor ceil erf"
_LIBM_OF_TWO = "pow atan2 fmod hypot copysign"
_BY_LANE = {
    **{getattr(ca, f"OP_{name.upper()}"): f"__builtin_{name}(x)" for name in _LIBM.split()},
    **{getattr(ca, f"OP_{name.upper()}"): f"__builtin_{name}(x,y)" for name in _LIBM_OF_TWO.split()},
    ca.OP_CONSTPOW: "__builtin_pow(x,y)",
    # A NaN gives way to the other operand, as in C's fmin. That would cost a call, and || a branch.
    ca.OP_FMIN: "(x<y)|(y!=y)?x:y",
    ca.OP_FMAX: "(x>y)|(y!=y)?x:y",
    ca.OP_LT: "x<y",
    ca.OP_LE: "x<=y",
    ca.OP_EQ: "x==y",
    ca.OP_NE: "x!=y",
    ca.OP_NOT: "!x",
    ca.OP_AND: "x&&y",
    ca.OP_OR: "x||y",
    ca.OP_SIGN: "x>0?1:x<0?-1:x",
    ca.OP_IF_ELSE_ZERO: "x?y:0",
}
"""The C expression in scalars x and y for each operation beyond arithmetic, which is applied to each vector lane."""

HUGE = 1e20
"""The magnitude to which results are clipped, and which replaces NaN, since Fatrop hangs on non-finite values."""
_NOT_FINITE = {"inf": "__builtin_inf()", "-inf": "-__builtin_inf()", "nan": '__builtin_nan("")'}

_HEADER = "typedef double v __attribute__((vector_size(32)));\n"
_DRIVER = f"""
__attribute__((noinline))
static int run(void (*steps)(v *), long size, long inputs, long outputs, long count, const double *in, double *out,
               const int *places) {{
  void *block = __builtin_malloc((size + 1) * sizeof(v));
  if (!block) return 1;
  v *w = (v *)(((__UINTPTR_TYPE__)block + 31) & ~(__UINTPTR_TYPE__)31);
  for (long first = 0; first < count; first += 4) {{
    long lanes = count - first < 4 ? count - first : 4;
    for (long lane = 0; lane < 4; ++lane) {{
      const double *from = in + (first + (lane < lanes ? lane : 0)) * inputs;
      for (long i = 0; i < inputs; ++i) w[i][lane] = from[i];
    }}
    steps(w);
    for (long lane = 0; lane < lanes; ++lane) {{
      long row = (first + lane) * outputs;
      for (long i = 0; i < outputs; ++i) {{
        double x = w[inputs + i][lane];
        x = __builtin_expect(__builtin_fabs(x) < {HUGE}, 1) ? x : x < 0 ? -{HUGE} : {HUGE};
        if (!places) out[row + i] = x;
        else if (places[row + i] >= 0) out[places[row + i]] += x;
      }}
    }}
  }}
  __builtin_free(block);
  return 0;
}}
"""
"""The C loop that runs a routine over all points, four at a time, and clips its results. With `places`, it adds
each result to that entry of `out`, or drops it for a negative one.

All functions share it, and it includes no headers: otherwise it would take longer to compile than most kernels do.
"""
_ENTRY = """
static void steps{index}(v *w) {{ {calls} }}
int run{index}(long count, const double *in, double *out, const int *places) {{
  return run(steps{index}, {size}, {inputs}, {outputs}, count, in, out, places);
}}
const int shape{index}[] = {{{shape}}};
"""


class UnsupportedOperationError(Exception):
    """The function uses an operation that only CasADi's interpreter has."""


def generate(functions: list[ca.Function], files: int, assembler: bool) -> tuple[str, dict[str, str]]:
    """Generate source code for these functions: the C text of the entry points, and the arithmetic by file name.

    The arithmetic is one assembly file if `assembler` is set, and otherwise at most `files` C files.

    Function i, of one dense input and one output, becomes `run<i>(count, in, out, places)`, with a row
    of `in` and `out` for each point. `shape<i>` holds the output's nonzero count, rows and columns.
    """
    tapes = {f"c{index}": steps_of(function) for index, function in enumerate(functions)}
    called = {step.operation for steps in tapes.values() for step in steps if step.operands}
    called -= {*ARITHMETIC, ca.OP_OUTPUT}
    if not called <= _BY_LANE.keys():
        raise UnsupportedOperationError
    main = _HEADER + _DRIVER
    for operation in sorted(called):
        main += (
            f"v f{operation}(v a, v b) {{ v r; for (int i = 0; i < 4; ++i) "
            f"{{ double x = a[i], y = b[i]; r[i] = {_BY_LANE[operation]}; }} return r; }}\n"
        )
    if assembler:
        routines, parts = [[name] for name in tapes], {"steps.s": avx.source(tapes)}
    else:
        chunks = [_chunks(name, steps) for name, steps in tapes.items()]
        routines, texts = list(map(list, chunks)), [text for each in chunks for text in each.values()]
        header = _HEADER + "".join(f"v f{operation}(v, v);\n" for operation in sorted(called))
        count = max(1, min(files, len(texts) // 3))
        parts = {f"steps{start}.c": header + "".join(texts[start::count]) for start in range(count)}
    return main + "".join(map(_entry, range(len(functions)), functions, tapes.values(), routines)), parts


def _entry(index: int, function: ca.Function, steps: list[Step], routines: list[str]) -> str:
    """The C source of the entry point `run<index>`, which calls these routines, and of its sparsity `shape<index>`."""
    rows, columns = function.sparsity_out(0).get_triplet()
    return "".join(f"void {name}(v *);\n" for name in routines) + _ENTRY.format(
        index=index,
        size=array_size(function, steps),
        inputs=function.nnz_in(0),
        outputs=len(rows),
        calls=" ".join(f"{name}(w);" for name in routines),
        shape=",".join(map(str, [len(rows), *rows, *columns])),
    )


def _chunks(name: str, steps: list[Step]) -> dict[str, str]:
    """The C source of the short functions that evaluate these steps in turn, keyed by function name.

    Values live in local variables, and pass through the work array only from one function to another.
    """
    lines: list[list[str]] = [[] for _ in steps]
    stored: set[int] = set()

    def read(value: int, number: int) -> str:
        """The C expression by which step `number` reads step `value`, which is stored if it is in another chunk."""
        source = steps[value]
        if source.operation == ca.OP_CONST:
            literal = source.constant.hex()
            return "((v){" + ",".join([_NOT_FINITE.get(literal, literal)] * 4) + "})"
        if source.operands and value // _CHUNK == number // _CHUNK:
            return f"t{value}"
        if source.operands and value not in stored:
            stored.add(value)
            lines[value].append(f"w[{source.place}]=t{value};")
        return f"w[{source.place}]"

    for number, step in enumerate(steps):
        if not step.operands:
            continue
        first, second = (read(value, number) for value in step.operands)
        if step.operation == ca.OP_OUTPUT:
            lines[number].append(f"w[{step.place}]={first};")
        elif step.operation in _INFIX:
            lines[number].append(f"v t{number}={first}{_INFIX[step.operation]}{second};")
        else:
            lines[number].append(f"v t{number}=f{step.operation}({first},{second});")
    return {
        f"{name}_{start}": f"void {name}_{start}(v *restrict w) {{\n"
        + "\n".join(text for line in lines[start : start + _CHUNK] for text in line)
        + "\n}\n"
        for start in range(0, len(lines), _CHUNK)
    }
