"""`make bench`. Run nothing else meanwhile: every figure is a ratio to a peer in the same run."""

import argparse
import os
import platform
import shutil
import sys
from functools import partial
from importlib.metadata import distributions
from pathlib import Path

from jaxopt_sc.core.files import write_bytes


def _machine() -> str:
    import jax

    devices = jax.local_devices()
    libraries = ", ".join(
        f"{name} {found.version}"
        for name in ("jaxopt-sc", "jax", "evosax", "pymoo", "scipy")
        if (found := next(iter(distributions(name=name)), None))
    )
    return (
        f"Device: {len(devices)} x {devices[0].device_kind} ({devices[0].platform}). "
        f"Host: {platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}. {libraries}.\n"
    )


def main() -> None:
    # Compile times must be real, and on a GPU the measuring processes share the card.
    os.environ.update(
        JAXOPT_SC_CACHE="off", JAX_ENABLE_COMPILATION_CACHE="false", XLA_PYTHON_CLIENT_PREALLOCATE="false"
    )
    from .tables import PARTS, releases

    parser = argparse.ArgumentParser(prog="python -m experiments.bench", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}, all by default; or releases"
    )
    parser.add_argument(
        "--python",
        action="append",
        default=[],
        help="for releases, twice or more: an interpreter with this project installed. The first is the base",
    )
    parser.add_argument("--quick", action="store_true", help="fewer rounds, seeds and sizes")
    parser.add_argument("--out", type=Path, default=Path("out/bench"), help="for bench.md and its plots")
    arguments = parser.parse_args()
    parts = PARTS | {"releases": partial(releases, arguments.python)}
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    if len(arguments.python) == 1 or bool(arguments.python) != ("releases" in arguments.parts):
        parser.error("the part releases goes with --python, given twice or more")
    if missing := [python for python in arguments.python if not shutil.which(python)]:
        parser.error(f"--python: there is no program {missing[0]}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    texts = [_machine()]
    print(texts[0], flush=True)
    for name in arguments.parts or PARTS:
        print(f"measuring {name} ...", file=sys.stderr)
        for text in parts[name](arguments.quick, arguments.out):
            print(text, flush=True)
            texts.append(text)
            write_bytes(arguments.out / "bench.md", "\n".join(texts).encode())
    print(f"The tables are in {arguments.out / 'bench.md'}, ready to send.", file=sys.stderr)


main()
