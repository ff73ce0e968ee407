"""C source that evaluates a CasADi function at four points at once.

CasADi's own generator writes one scalar function. Here each value is a vector of the compiler's,
which is about four times faster over a horizon, and the code is cut into short functions, which
keeps compile time linear and lets it spread over cores. No name or text of the user's gets into it.
"""

from __future__ import annotations

import math

import casadi as ca

_CHUNK = 400

_INFIX = {
    ca.OP_ADD: "{0}+{1}",
    ca.OP_SUB: "{0}-{1}",
    ca.OP_MUL: "{0}*{1}",
    ca.OP_DIV: "{0}/{1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0}*{0}",
    ca.OP_TWICE: "{0}+{0}",
    ca.OP_INV: "1.0/{0}",
    ca.OP_ASSIGN: "{0}",
}
_LIBM = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p sqrt fabs floor ceil erf"
_BY_LANE = {
    **{getattr(ca, f"OP_{name.upper()}"): f"{name}(x)" for name in _LIBM.split()},
    **{getattr(ca, f"OP_{name.upper()}"): f"{name}(x,y)" for name in ("pow", "atan2", "fmod", "hypot", "copysign")},
    ca.OP_CONSTPOW: "pow(x,y)",
    ca.OP_FMIN: "x<y?x:y",
    ca.OP_FMAX: "x>y?x:y",
    ca.OP_LT: "x<y",
    ca.OP_LE: "x<=y",
    ca.OP_EQ: "x==y",
    ca.OP_NE: "x!=y",
    ca.OP_NOT: "!x",
    ca.OP_AND: "x&&y",
    ca.OP_OR: "x||y",
    ca.OP_SIGN: "(x>0)-(x<0)",
    ca.OP_IF_ELSE_ZERO: "x?y:0",
}

HUGE = 1e20
"""Stands in for results that are not finite, on which Fatrop would never return."""

_HEADER = "typedef double v __attribute__((vector_size(32)));\n"
_DRIVER = """
int run{index}(long count, const double *in, double *out) {{
  void *block = malloc(({size} + 1) * sizeof(v));
  if (!block) return 1;
  v *w = (v *)(((size_t)block + 31) & ~(size_t)31);
  for (long first = 0; first < count; first += 4) {{
    long lanes = count - first < 4 ? count - first : 4;
    for (long lane = 0; lane < 4; ++lane) {{
      const double *from = in + (first + (lane < lanes ? lane : 0)) * {inputs};
      for (long i = 0; i < {inputs}; ++i) w[i][lane] = from[i];
    }}
    {calls}
    for (long lane = 0; lane < lanes; ++lane) {{
      double *to = out + (first + lane) * {outputs};
      for (long i = 0; i < {outputs}; ++i) {{
        double x = w[{inputs} + i][lane];
        to[i] = fabs(x) < {huge} ? x : {huge};
      }}
    }}
  }}
  free(block);
  return 0;
}}
const int shape{index}[] = {{{shape}}};
"""


class UnsupportedOperationError(Exception):
    """The function uses an operation that only CasADi's interpreter has."""


def generate(functions: list[ca.Function], files: int) -> tuple[str, list[str]]:
    """The source of the entry points, and that of the arithmetic in up to `files` parts.

    Function i, of one dense input and one output, becomes `run<i>(count, in, out)`, with a row
    of `in` and `out` for each point. `shape<i>` holds the output's nonzero count, rows and columns.
    """
    used: set[int] = set()
    chunks: list[str] = []
    main = "#include <math.h>\n#include <stdlib.h>\n" + _HEADER
    for index, function in enumerate(functions):
        first = len(chunks)
        chunks += _chunks(function, first, used)
        rows, columns = function.sparsity_out(0).get_triplet()
        main += "".join(f"void c{number}(v *);\n" for number in range(first, len(chunks)))
        main += _DRIVER.format(
            index=index,
            size=function.nnz_in(0) + len(rows) + function.sz_w(),
            inputs=function.nnz_in(0),
            outputs=len(rows),
            huge=HUGE,
            calls=" ".join(f"c{number}(w);" for number in range(first, len(chunks))),
            shape=",".join(map(str, [len(rows), *rows, *columns])),
        )
    for operation in sorted(used):
        main += (
            f"v f{operation}(v a, v b) {{ v r; for (int i = 0; i < 4; ++i) "
            f"{{ double x = a[i], y = b[i]; r[i] = {_BY_LANE[operation]}; }} return r; }}\n"
        )
    header = _HEADER + "".join(f"v f{operation}(v, v);\n" for operation in sorted(used))
    count = max(1, min(files, len(chunks) // 3))
    return main, [header + "".join(chunks[start::count]) for start in range(count)]


def _chunks(function: ca.Function, first: int, used: set[int]) -> list[str]:
    """Values live in local variables, and pass through the work array only from chunk to chunk."""
    outputs_at = function.nnz_in(0)
    work_at = outputs_at + function.nnz_out(0)
    lines: list[list[str]] = []
    held: dict[int, str | int] = {}  # for each slot of CasADi's: fixed text, or the step that computed it
    stored: set[int] = set()

    def read(slot: int, step: int) -> str:
        source = held[slot]
        if isinstance(source, str):
            return source
        if source // _CHUNK == step // _CHUNK:
            return f"t{source}"
        if source not in stored:
            stored.add(source)
            lines[source].append(f"w[{work_at + slot}]=t{source};")
        return f"w[{work_at + slot}]"

    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        arguments, result = function.instruction_input(step), function.instruction_output(step)
        lines.append([])
        if operation == ca.OP_INPUT:
            held[result[0]] = f"w[{arguments[1]}]"
        elif operation == ca.OP_OUTPUT:
            lines[step].append(f"w[{outputs_at + result[1]}]={read(arguments[0], step)};")
        elif operation == ca.OP_CONST:
            constant = function.instruction_constant(step)
            text = constant.hex() if math.isfinite(constant) else "-1e300" if constant < 0 else "1e300"
            held[result[0]] = f"((v){{{text},{text},{text},{text}}})"
        else:
            values = [read(slot, step) for slot in arguments]
            if operation in _INFIX:
                expression = _INFIX[operation].format(*values)
            elif operation in _BY_LANE:
                used.add(operation)
                expression = f"f{operation}({values[0]},{values[-1]})"
            else:
                raise UnsupportedOperationError
            lines[step].append(f"v t{step}={expression};")
            held[result[0]] = step
    return [
        f"void c{first + start // _CHUNK}(v *restrict w) {{\n"
        + "\n".join(text for line in lines[start : start + _CHUNK] for text in line)
        + "\n}\n"
        for start in range(0, len(lines), _CHUNK)
    ]
