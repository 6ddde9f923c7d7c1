import pytest


@pytest.fixture
def dly_line():
    """Make a line of a .dly file from {day: (value, measurement, quality and source flags)}."""

    def make(element, days, month="200001", station="USC00000001"):
        fields = (days.get(day, (-9999, "   ")) for day in range(1, 32))
        return f"{station}{month}{element}" + "".join(f"{v:5}{f}" for v, f in fields) + "\n"

    return make
