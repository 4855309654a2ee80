"""Which code a job depends on, and when its results are stale."""

import re
from importlib import metadata

import pytest

from chanceopt.errors import ChanceoptError
from chanceopt.experiments import records, sources
from chanceopt.experiments.console import summarise
from chanceopt.experiments.receipts import Manifest, PlannedJob, checksum
from workflows import ROOT

LIBRARY = {
    "__init__.py": "",
    "tools/__init__.py": "from chanceopt.tools.saw import saw\nimport chanceopt.tools.drill",
    "tools/saw.py": "from chanceopt import (\n    steel, # a\n    wood as w,\n)\ndef saw(): ...",
    "tools/drill.py": "def drill(): ...",
    "steel.py": "def forge():\n    import chanceopt.fire\n    import_module(f'chanceopt.ores.{x}')",
    "wood.py": "from chanceopt.tools import saw\nGRAMMAR = 'grain.lark'",
    "grain.lark": "",
    "unnamed.html": "",
    "fire/__init__.py": 'import_module(f"{__name__}.{fuel}")',
    "fire/coal.py": "",
    "ores/iron.py": "",
}


def test_imports_are_followed_to_where_a_name_is_defined(tmp_path, monkeypatch, request):
    for name, text in {**LIBRARY, "script.py": "from chanceopt.tools import saw"}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(sources, "LIBRARY", tmp_path)
    sources._file_of.cache_clear()
    request.addfinalizer(sources._file_of.cache_clear)
    unused = {"__init__.py", "tools/__init__.py", "tools/drill.py", "unnamed.html"}
    used = {"script.py", *LIBRARY} - unused
    assert set(sources.code_of(tmp_path / "script.py").files) == {str(tmp_path / f) for f in used}


@pytest.mark.parametrize("script", ["problem", "relax", "solve", "sample", "search", "bracket"])
def test_no_long_job_depends_on_a_plot_or_a_command(script):
    files = sources.code_of(ROOT / "workflow_scripts" / f"{script}.py").files
    assert not [file for file in files if re.search("chanceopt/(cli|experiments/figures)/", file)]


@pytest.mark.parametrize(
    ("script", "package", "matters"),
    [
        ("solve", "clarabel", True),
        ("bracket", "mpmath", True),
        ("figures", "matplotlib", True),
        ("solve", "matplotlib", False),
    ],
)
def test_a_new_version_of_a_package_changes_the_hash(monkeypatch, script, package, matters):
    def code():
        return sources.code_of.__wrapped__(ROOT / "workflow_scripts" / f"{script}.py").hash

    before, version = code(), metadata.version
    monkeypatch.setattr(records, "_version", records._version.__wrapped__)
    monkeypatch.setattr(metadata, "version", lambda name: "9" if name == package else version(name))
    assert (code() != before) is matters


@pytest.fixture
def made(tmp_path):
    """A job that has run, and the manifest of its run."""
    job = PlannedJob("settings", [tmp_path / "in.json"], [tmp_path / "out.json"])
    manifest = Manifest({str(tmp_path / "out.json"): "settings"}, {"code": {}})
    job.inputs[0].write_text("1")
    assert not job.is_stale(checksum)
    with manifest.making(job.outputs, job.inputs, "code"):
        job.outputs[0].write_text("2")
    assert not job.is_stale(checksum)
    return job, manifest


@pytest.mark.parametrize("name", ["in.json", "out.json", ".out.json.receipt"])
def test_a_result_is_stale_once_any_of_its_files_is_another(made, tmp_path, name):
    (tmp_path / name).write_text("3")
    assert made[0].is_stale(checksum)


def test_a_result_is_stale_for_other_settings_or_another_list_of_inputs(made):
    job, _ = made
    assert job._replace(settings="other").is_stale(checksum)
    assert job._replace(inputs=[]).is_stale(checksum)


def test_no_job_reads_a_result_that_was_made_with_other_settings(made):
    job, manifest = made
    with manifest.making([], job.outputs, "code"):
        pass
    later = manifest._replace(settings={str(job.outputs[0]): "other"})
    refusal = pytest.raises(ChanceoptError, match=r"out\.json: is not what this run planned")
    with refusal, later.making([], job.outputs, "code"):
        pass


def test_the_summary_names_a_failed_job_that_no_table_lists(tmp_path, capsys):
    record, report = tmp_path / "a.json", tmp_path / "report.html"
    records.write_record(record, "bracket", {}, failure={"file": "a.json", "message": "it hung"})
    summarise([record, report], [record], [])
    _, cause, again, last = capsys.readouterr().err.splitlines()
    assert (cause, last) == ("  a.json: it hung", f"chanceopt: done. The report is {report}")
    assert again.endswith("--forcerun a.json")
