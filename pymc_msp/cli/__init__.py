"""The command `pymc-msp`.

Imports are put off until they are needed, so that help and faults of the input come at once.
"""

import gc
import os
import shlex
import sys
from collections.abc import Sequence

from ..errors import ConvergenceError, InputError
from .arguments import build_parser
from .console import Console

BAD_INPUT, NOT_CONVERGED, INTERRUPTED, CLOSED_PIPE = 2, 3, 130, 141
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = build_parser()
    words = sys.argv[1:] if argv is None else list(argv)
    options = parser.parse_args(words)
    if options.quiet or not sys.stderr.isatty():
        # A log keeps every redraw of a progress bar. tqdm reads this when it is imported.
        os.environ.setdefault("TQDM_MININTERVAL", "inf" if options.quiet else "15")
    with Console(options.quiet, options.debug) as console:
        try:
            if options.command == "fetch":
                from .fetching import fetch

                words = fetch(options, console)
                if not options.report:
                    return 0
                options = parser.parse_args(words)
            options.typed = shlex.join(["pymc-msp", *words])
            if options.command == "grid":
                from .grid import run_grid

                run_grid(options, console)
                return 0
            from .inputs import prepare

            job = prepare(options, console)
            console.step("Loading PyMC")
            from .analysis import run

            run(job, options, console)
            sys.stdout.flush()
        except KeyboardInterrupt:
            console.fail("Interrupted.")
            return INTERRUPTED
        except BrokenPipeError:
            # Python would otherwise complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return CLOSED_PIPE
        except Exception as error:
            if options.debug:
                raise
            console.fail(_explained(error))
            statuses = {InputError: BAD_INPUT, ConvergenceError: NOT_CONVERGED}
            return next((n for kind, n in statuses.items() if isinstance(error, kind)), 1)
    return 0


def command() -> int:
    """`main` in a process of its own."""
    # The collector would otherwise spend a second on the modules, which are never garbage.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    return status


def _explained(error: Exception) -> str:
    if isinstance(error, InputError | ConvergenceError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            "Out of memory. Keep fewer sites with --bbox or --stride, or pairs with --neighbours."
        )
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    return (
        f"Unexpected {type(error).__name__}: {error}. This is a fault of pymc-msp; --debug shows "
        "where, for a bug report."
    )
