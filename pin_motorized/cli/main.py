"""Running a command: progress to stderr, the result to stdout, and errors without a traceback."""

from __future__ import annotations

import atexit
import gc
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence

from ..errors import InputError, NoSolutionError
from ..tables import plain
from .arguments import parser
from .printing import printable


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(printable(record.getMessage()), file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 no verified solution or a failed check, 2 bad input, 130 interrupted."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    atexit.register(gc.freeze)  # a last collection would take a tenth of a short command's time
    log, handler = logging.getLogger("pin_motorized"), _Notes()
    log.addHandler(handler)
    log.setLevel(logging.DEBUG if "--verbose" in words else logging.INFO)
    try:
        arguments = parser().parse_args(words)
        result = arguments.run(arguments)
        if arguments.json:
            print(json.dumps(plain(result.record), allow_nan=False), flush=True)
        else:
            result.print()
        result.then()
        return result.status
    except (InputError, NoSolutionError) as error:
        return _fail(words, str(error), 2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(words, f"{error}. Check the path and the disk.", 2)
    except MemoryError:
        return _fail(words, "out of memory. Use fewer intervals.", 1)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    finally:
        log.removeHandler(handler)


def _fail(words: list[str], message: str, status: int) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    if "--json" in words:
        print(json.dumps({"status": "bad input" if status == 2 else "no solution", "error": message}))
    return status
