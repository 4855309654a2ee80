"""Breaks roundings, signs and checks, one at a time, in a temporary copy, and reports what notices.

The soundness run is asked first, and then the unit tests. `make mutations` runs it.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
UNIT_TESTS = ("tests/interval", "tests/proof", "tests/expression")


class Mutation(NamedTuple):
    name: str
    file: str
    right: str
    wrong: str


# Those of compiled code come last, since each of them compiles the kernels again.
MUTATIONS = [
    Mutation(
        "the mass beyond the reach is dropped",
        "proof/convolution.py",
        "return 2 * self.tail if",
        "return 0 * self.tail if",
    ),
    Mutation(
        "a product's upper plane takes the wrong end",
        "proof/probability.py",
        "plane(p.upper, q.upper, q.most)",
        "plane(p.upper, q.upper, q.least)",
    ),
    Mutation(
        "a first-order margin has the wrong sign",
        "proof/quantiles.py",
        "point(-self.index)",
        "point(self.index)",
    ),
    Mutation(
        "a sum of cuts takes the wrong end",
        "proof/duality.py",
        "box.ranges))[1]",
        "box.ranges))[0]",
    ),
    Mutation(
        "the doubt in a plane's slopes takes the wrong end",
        "proof/planes.py",
        "arrays.add(box.ranges, arrays.exact(-centre)))[1]",
        "arrays.add(box.ranges, arrays.exact(-centre)))[0]",
    ),
    Mutation(
        "a required level is rounded up (last digit)",
        "proof/task.py",
        "enclose_constant(each.level)[0]",
        "enclose_constant(each.level)[1]",
    ),
    Mutation(
        "a centred range is a tenth too narrow",
        "proof/centring.py",
        "1 / (2 * abs(weight))",
        "9 / (20 * abs(weight))",
    ),
    Mutation(
        "a range is centred on a source of any law",
        "proof/centring.py",
        "if not is_symmetric_log_concave(sources[source].law):",
        "if False:",
    ),
    Mutation(
        "a cell's mass is rounded down (last digits)",
        "proof/cells.py",
        "multiply_up(mass[1], shares[HOLDS, field])",
        "multiply_up(mass[0], shares[HOLDS, field])",
    ),
    Mutation(
        "a share's slope loses its sign",
        "proof/shares.py",
        "rate * sign * form[",
        "rate * form[",
    ),
    Mutation(
        "the squares in an affine product have the wrong sign",
        "interval/affine.py",
        "a * b + squares / 2",
        "a * b - squares / 2",
    ),
    Mutation(
        "a sum is rounded to nearest (last digit)",
        "interval/scalar.py",
        "return _corrected(total, error) if",
        "return total if",
    ),
]


def python(library, *arguments):
    paths = os.pathsep.join([str(library.parent), str(ROOT / "tests")])
    environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-B", *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def soundness(library, count):
    """The first fault of the soundness run, or None."""
    options = f"--count={count}", "--solve-every=0", "--stop-at-first"
    run = python(library, "-m", "certify.soundness", *options)
    return (run.stdout or run.stderr).splitlines()[0] if run.returncode else None


def unit_tests(library):
    """The first unit test that fails, or None."""
    folders = [each for each in UNIT_TESTS if (ROOT / each).is_dir()]
    lines = python(library, "-m", "pytest", "-qx", *folders).stdout.splitlines()
    return next((line.split()[1] for line in lines if line.startswith("FAILED")), None)


def verdict(library, mutation, count):
    path, original = library / mutation.file, ROOT / "pipeline/chanceopt" / mutation.file
    text = path.read_text(encoding="utf-8")
    if text.count(mutation.right) != 1:
        sys.exit(f"{mutation.file} does not hold '{mutation.right}' exactly once")
    path.write_text(text.replace(mutation.right, mutation.wrong), encoding="utf-8")
    try:
        if fault := soundness(library, count):
            return f"caught by the soundness run, {fault}"
        if test := unit_tests(library):
            return f"caught only by {test}"
        return "MISSED"
    finally:
        shutil.copy2(original, path)  # with its time, which keeps the compiled kernels valid


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="problems for each mutation")
    parser.add_argument("--only", type=int, nargs="+", default=range(1, len(MUTATIONS) + 1))
    options, missed = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder:
        library, caches = Path(folder) / "chanceopt", shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "pipeline/chanceopt", library, ignore=caches)
        if fault := soundness(library, options.count):
            sys.exit(f"the library fails without any mutation: {fault}")
        for number in options.only:
            found = verdict(library, MUTATIONS[number - 1], options.count)
            missed += found == "MISSED"
            print(f"{number:2}. {MUTATIONS[number - 1].name}: {found}", flush=True)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
