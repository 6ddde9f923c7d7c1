"""Whether pip finds a wheel of every dependency, for each platform and Python that we claim.

Run ``python validation/platforms.py``; it needs a package index. pip chooses wheels for the
platform that it is given, but reads markers such as ``sys_platform`` for the one that it runs on.
So uv, which reads them for the target, chooses the versions, and pip must then find each wheel.
The choice does not prefer wheels, just as a plain ``pip install`` does not.
"""

import re
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
GLIBC = ("manylinux_2_28", "manylinux_2_27", "manylinux_2_26", "manylinux_2_24", "manylinux2014")
# uv's name for each platform, and the tags of the wheels that run on it.
PLATFORMS = {
    "x86_64-manylinux_2_28": [f"{tag}_x86_64" for tag in GLIBC],
    "aarch64-manylinux_2_28": [f"{tag}_aarch64" for tag in GLIBC],
    "x86_64-apple-darwin": ["macosx_13_0_x86_64"],
    "aarch64-apple-darwin": ["macosx_13_0_arm64"],
    "x86_64-pc-windows-msvc": ["win_amd64"],
    "aarch64-pc-windows-msvc": ["win_arm64"],
}


def resolve(platform: str, python: str, folder: Path) -> str:
    """What came of downloading every wheel."""
    pins, wanted = folder / "pins.txt", ["--python-version", python]
    pins.unlink(missing_ok=True)
    choose = ["uv", "pip", "compile", "-q", str(PROJECT), "--python-platform", platform]
    download = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-r", str(pins)]
    download += ["--only-binary", ":all:"]
    download += [f"--platform={tag}" for tag in PLATFORMS[platform]] + ["-d", str(folder)]
    for command in ([*choose, "-o", str(pins)], download):
        done = subprocess.run([*command, *wanted], capture_output=True, text=True)
        if done.returncode:
            return "FAILS: " + " ".join(done.stderr.split())[:300]
    versions = dict(re.findall(r"(?m)^(\S+)==(\S+)", pins.read_text()))
    return f"{len(versions)} wheels; PyMC {versions['pymc']}, Numba {versions['numba']}"


def main(platforms: list[str]) -> None:
    classifiers = " ".join(tomllib.loads(PROJECT.read_text())["project"]["classifiers"])
    with TemporaryDirectory() as folder:
        for platform in platforms:
            for python in re.findall(r"Python :: (3\.\d+)", classifiers):
                print(
                    f"{platform:26} {python}  {resolve(platform, python, Path(folder))}", flush=True
                )


if __name__ == "__main__":
    main(sys.argv[1:] or list(PLATFORMS))
