import pytest

import orbitbench as ob
from orbitbench.results.plotting import draw


def tumbling():
    raise ob.Stopped("failed", "The craft tumbles.")


@pytest.mark.parametrize(
    ("name", "message"), [(None, "'flight' cannot be drawn. The craft"), ("fligt", "Did you mean 'flight'")]
)
def test_a_figure_that_cannot_be_had_is_an_input_error(name, message):
    with pytest.raises(ob.InputError, match=message):
        draw({"flight": tumbling}, name)
