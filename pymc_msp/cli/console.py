"""What the command says beside its results: steps, warnings and errors, all on standard error."""

import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from ..errors import InputError, MspWarning, warn
from ..report.wording import needs_action
from .spelling import in_flags


@contextmanager
def about_index(name: str) -> Iterator[None]:
    """Point the messages of reading an index to its own flags, not to the daily records'."""

    def reworded(message: object) -> str:
        text = str(message).replace("missing=[]", "missing=none")
        text = re.sub(r"\bvariable=(?![\w'\"])", "variable=WORD", text)
        # An index has no flags that name its columns.
        text = re.sub(r"Say (so|where the data start) and name .*; or add", "Add", text)
        return re.sub(r"\b(variable|missing|smooth)=", rf"--index-\1 {name}=", text)

    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        raise InputError(reworded(error)) from None
    for w in caught:
        if issubclass(w.category, MspWarning):
            warn(reworded(w.message))


class Console:
    """While it is open, our warnings print as plain lines and other libraries' do not print."""

    def __init__(self, quiet: bool, debug: bool) -> None:
        self.quiet, self.debug = quiet, debug
        self.warnings: list[str] = []
        self._filters = warnings.catch_warnings()

    def __enter__(self) -> "Console":
        self._filters.__enter__()
        warnings.simplefilter("always", MspWarning)
        self._show_other, warnings.showwarning = warnings.showwarning, self._show
        logging.disable(logging.NOTSET if self.debug else logging.WARNING)
        # A station's name must not end the run on a terminal that cannot print it.
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        return self

    def __exit__(self, *_: object) -> None:
        logging.disable(logging.NOTSET)
        self._filters.__exit__(None, None, None)

    def _show(
        self,
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if not issubclass(category, MspWarning):
            if self.debug:
                self._show_other(message, category, filename, lineno, file, line)
        elif not needs_action(str(message)):
            self.done(in_flags(str(message)))
        elif (text := in_flags(str(message))) not in self.warnings:
            self.warnings.append(text)
            print(f"warning: {text}", file=sys.stderr)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Put warnings off, and leave out those that an error is about to repeat."""
        repeated = ""
        try:
            with warnings.catch_warnings(record=True) as caught:
                yield
        except Exception as error:
            repeated = str(error)
            raise
        finally:
            for w in caught:
                if str(w.message) not in repeated:
                    self._show(w.message, w.category, w.filename, w.lineno)

    def step(self, text: str) -> None:
        if not self.quiet:
            print(f"{text} ...", file=sys.stderr, flush=True)

    def done(self, text: str) -> None:
        if not self.quiet:
            print(text, file=sys.stderr)

    def fail(self, message: str) -> None:
        print(f"pymc-msp: error: {in_flags(message)}", file=sys.stderr)
