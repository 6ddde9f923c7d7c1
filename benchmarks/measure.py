"""Running one piece of work in a process of its own, for honest cold times and peak memory."""

import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"


@dataclass(frozen=True)
class Run:
    wall: float
    megabytes: float
    figures: np.ndarray  # the numbers on the last line of its output


def run(command: list[Any], **environment: str) -> Run:
    start = time.perf_counter()
    process = subprocess.Popen(
        [str(word) for word in command], stdout=subprocess.PIPE, env=os.environ | environment
    )
    output = process.stdout.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed:\n{output}")
    figures = np.array(output.strip().splitlines()[-1].split(), float)
    return Run(time.perf_counter() - start, usage.ru_maxrss / 1024, figures)


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, float, Any]:
    """The median wall time, this process's CPU time over wall time, and the last result."""
    times, cpu = [], time.process_time()
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), (time.process_time() - cpu) / sum(times), result
