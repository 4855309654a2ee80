from dataclasses import astuple

import numpy as np
import pytest

from chanceopt.errors import InputError
from chanceopt.experiments import store
from chanceopt.experiments.generate import example5
from chanceopt.experiments.records import read_record, write_record
from chanceopt.model import load
from chanceopt.relaxation import build_relaxation, relaxation_size
from chanceopt.sdp import Settings, judge, solve
from workflows import ROOT


@pytest.fixture(scope="module")
def relaxation():
    return build_relaxation(
        load(ROOT / "config/problems/simple2.yaml"), 3, "chebyshev", trace_weight=1e-3
    )


def sharing(blocks, part):
    return [[part(one) is part(other) for other in blocks] for one in blocks]


def test_a_relaxation_comes_back_exactly_and_with_its_sharing(tmp_path, relaxation):
    store.write_relaxation(tmp_path / "r.h5", relaxation)
    read = store.read_relaxation(tmp_path / "r.h5")
    for part in (
        lambda block: block.pattern,
        lambda block: block.structure,
        lambda block: block.structure.basis,
    ):
        assert sharing(read.sdp.blocks, part) == sharing(relaxation.sdp.blocks, part)
    assert len({id(block.pattern) for block in read.sdp.blocks}) < len(read.sdp.blocks)
    for block in read.sdp.blocks:
        rebuilt = block.structure.basis.pair_products(
            block.structure.rows, block.structure.features
        )
        assert abs(rebuilt - block.pattern).max() == 0

    solution = solve(relaxation.sdp, "scs")
    point, bound = solution.iterate.point, solution.judgement.safe_bound
    store.write_solution(tmp_path / "s.h5", solution, {})
    again = judge(read.sdp, store.read_iterate(tmp_path / "s.h5"))
    assert astuple(again) == pytest.approx(astuple(solution.judgement), abs=1e-14)
    assert (read.value(point), read.upper_bound(bound)) == (
        relaxation.value(point),
        relaxation.upper_bound(bound),
    )
    assert read.decision(point) == relaxation.decision(point)


def test_a_history_comes_back_and_a_failed_run_has_none(tmp_path, relaxation):
    solution = solve(relaxation.sdp, "alcc", Settings(max_iterations=300))
    store.write_solution(tmp_path / "s.h5", solution, {})
    assert len(solution.history) > 1
    np.testing.assert_array_equal(store.read_history(tmp_path / "s.h5"), solution.history)
    store.write_solution(tmp_path / "s.h5", None, {})
    assert (store.read_history(tmp_path / "s.h5"), store.read_iterate(tmp_path / "s.h5")) == (
        (),
        None,
    )


def test_one_flipped_bit_in_the_data_is_found(tmp_path, relaxation):
    path = tmp_path / "r.h5"
    store.write_relaxation(path, relaxation)
    image = bytearray(path.read_bytes())
    image[image.index(relaxation.sdp.cost.tobytes()) + 7] ^= 1
    path.write_bytes(image)
    with pytest.raises(InputError, match=r"r\.h5: is truncated, damaged"):
        store.read_relaxation(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("}\n", "", "truncated"),
        ('version": 1', 'version": 9', "format version 9"),
        ("sample", "other", "kind 'other'"),
    ],
)
def test_a_bad_record_is_named(tmp_path, old, new, cause):
    path = tmp_path / "record.json"
    write_record(path, "sample", {}, value=float("nan"))
    assert read_record(path, "sample")["value"] is None
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"record\.json: .*{cause}"):
        read_record(path, "sample")


def test_example5_has_its_number_of_moments():
    assert relaxation_size(example5(80), 1).variables == 16362
