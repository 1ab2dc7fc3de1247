"""The quick versions of `make fuzz` and `make cross-check`."""

import pytest
from support.cross_checking import KINDS, answers, disagreements
from support.fuzzing import READERS, SLOW_READERS, attempt
from support.plan_checking import CHECKS, headroom_holds
from support.random_commands import approximate, convert, distribution, probability, timeline

from sojourn import Network


@pytest.mark.parametrize("reader", READERS)
def test_mangled_input_gives_a_result_or_our_error(reader, tmp_path):
    assert {attempt(reader, seed, tmp_path) for seed in range(40)} == {True, False}


@pytest.mark.parametrize("reader", SLOW_READERS)
def test_the_slower_readers_take_some_mangled_input(reader, tmp_path):
    assert any(attempt(reader, seed, tmp_path) for seed in range(8))


@pytest.mark.parametrize("command", [approximate, convert, distribution, probability, timeline])
def test_any_mixture_of_keys_gives_a_result_or_our_error(command, tmp_path):
    seeds = range(2 if command is timeline else 20)
    assert True in {attempt(command, seed, tmp_path) for seed in seeds}


@pytest.mark.parametrize("kind", KINDS)
def test_the_methods_agree(kind):
    for seed in [*range(10), 125, 231, 308, 318]:
        network = Network(**KINDS[kind](seed))
        assert list(disagreements(network, answers(network, simulate=False))) == []


@pytest.mark.parametrize("check", CHECKS)
def test_planning_agrees_with_solving_every_case(check):
    checked = [
        faults
        for seed in range(3 if check is headroom_holds else 8)
        if (faults := check(seed)) is not None
    ]
    assert checked
    assert not any(checked)
