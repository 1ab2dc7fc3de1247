"""The quick versions of `make fuzz` and `make cross-check`."""

import pytest
from cross_checking import KINDS, answers, disagreements
from fuzzing import READERS, attempt

from sojourn import Network


@pytest.mark.parametrize("reader", READERS)
def test_mangled_input_gives_a_result_or_our_error(reader, tmp_path):
    assert {attempt(reader, seed, tmp_path) for seed in range(60)} == {True, False}


@pytest.mark.parametrize("kind", KINDS)
def test_the_methods_agree(kind):
    for seed in [*range(10), 125, 231, 308, 318]:
        network = Network(**KINDS[kind](seed))
        assert list(disagreements(network, answers(network, simulate=False))) == []
