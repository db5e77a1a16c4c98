import sys

import gnuradio
import pytest
from support.fake_uhd import FakeDevice


@pytest.fixture(autouse=True)
def device(monkeypatch):
    """No test here can reach the real gr-uhd, whatever goes wrong in it."""
    fake = FakeDevice()
    module = fake.module()
    monkeypatch.setitem(sys.modules, "gnuradio.uhd", module)
    monkeypatch.setattr(gnuradio, "uhd", module)
    return fake
