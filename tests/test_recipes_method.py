"""Follows the manual's recipes for a kind of evidence and for a bounding method.

The edited files lie in a folder that is searched before the library, whose kernels stay compiled.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import chanceopt

LIBRARY = Path(chanceopt.__file__).parent

EVIDENCE = """
from dataclasses import dataclass

from chanceopt.expression import build
from chanceopt.expression.forms import linear_in_sources
from chanceopt.interval.scalar import add, divide, point
from chanceopt.model.bounded import Uniform
from chanceopt.proof.box import enclose_on
from chanceopt.proof.cuts import Evidence, Subject
from chanceopt.proof.planes import level_plane


@dataclass(frozen=True, eq=False)
class Markov(Evidence):
    subject: Subject

    def cuts(self, task, box):
        # For a value g of at least m < 0, P(g >= 0) <= (mean(g) - m)/-m.
        value = self.subject.value(task)
        mean, slopes = linear_in_sources(value) or (None, ())
        if mean is None or not all(isinstance(task.sources[i].law, Uniform) for i in slopes):
            raise ValueError("the value is not linear in uniform sources")
        found = enclose_on([value, mean], box, task.sources)
        least, highest_mean = found.low[0, 0], found.high[0, 1]
        if not least < 0:
            raise ValueError("the value is never negative")
        most = divide(add(point(highest_mean), point(-least)), point(-least))[1]
        return [self.subject.cut_on_probability(task, level_plane(most, box))]
"""

METHOD = """
from contextlib import suppress

from chanceopt.certify.job import Method, with_chance
from chanceopt.certify.result import MethodName
from chanceopt.proof.markov import Markov


class ByMarkov(Method):
    name, is_quick, rank = MethodName.MARKOV, True, 3

    def subjects(self, job, requirement):
        return [(member,) for member in with_chance(job.task, requirement)]

    def bound(self, job, subject):
        with suppress(ValueError):
            job.add(Markov(subject), self.name)


METHODS = [ByMarkov()]
"""

COMMAND = """
import sys, chanceopt, chanceopt.proof
edited = sys.argv.pop(1)
chanceopt.__path__.insert(0, edited)
chanceopt.proof.__path__.insert(0, edited + "/proof")
from chanceopt.cli import main
sys.exit(main())
"""

# At x = 1, the value q + x − 1.75 has the mean −0.25 and is at least −0.75, which gives 2/3.
PROBLEM = 'decision: {x: [0.999, 1]}\nrandom: {q: "uniform(0, 1)"}\nevent: q + x >= 1.75\n'


def add_line(path, after, line):
    text = path.read_text(encoding="utf-8")
    assert text.count(after) == 1
    path.write_text(text.replace(after, f"{after}\n{line}"), encoding="utf-8")


def test_a_new_method_bounds_under_its_own_name_and_is_verified(tmp_path):
    edited = tmp_path / "edited"
    shutil.copytree(LIBRARY / "certify", edited / "certify")
    (edited / "proof").mkdir()
    shutil.copy(LIBRARY / "proof/certificate.py", edited / "proof")

    (edited / "proof/markov.py").write_text(EVIDENCE)
    add_line(edited / "proof/certificate.py", "LEAF = -1", "from chanceopt.proof import markov")
    (edited / "certify/methods/markov.py").write_text(METHOD)
    add_line(edited / "certify/result.py", 'CONCAVITY = "concavity"', '    MARKOV = "markov"')

    def run(*arguments):
        command = [sys.executable, "-c", COMMAND, str(edited), *arguments, "--json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    (tmp_path / "problem.yaml").write_text(PROBLEM)
    result = run("solve", "problem.yaml", "--method", "markov", "--gap", "0.5", "--out", "out")
    assert (result["method"], result["status"]) == ("markov", "optimal")
    assert result["upper_bound"] == pytest.approx(2 / 3, abs=1e-3)
    assert run("verify", "out")["upper_bound"] == result["upper_bound"]
    assert not chanceopt.verify(tmp_path / "out").valid  # this library does not know the evidence
