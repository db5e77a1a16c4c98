import importlib

import pytest
from gnuradio import fddcsi
from gnuradio.fddcsi._moved import MOVED


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_released_import_gives_the_module_in_its_new_home(old, new):
    home = importlib.import_module(f"gnuradio.fddcsi.{new}")
    assert importlib.import_module(f"gnuradio.fddcsi.{old}") is home


def test_a_moved_module_is_still_an_attribute_of_the_package():
    assert fddcsi.metrics.nmse_db is fddcsi.nmse_db
    with pytest.raises(AttributeError, match="nonsense"):
        _ = fddcsi.nonsense
