import json
from typing import NamedTuple

import pytest

from chanceopt.cli import main


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)

    @property
    def table(self):
        return dict(line.split(maxsplit=1) for line in self.out.partition("\n\n")[0].splitlines())


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Run a command in this process, in an empty directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CHANCEOPT_DEBUG", raising=False)

    def command(*arguments):
        capfd.readouterr()
        return Outcome(main([str(each) for each in arguments]), *capfd.readouterr())

    return command
