import numpy as np
import pytest

from iesdsl.horizon import Horizon, HorizonError


def test_without_a_start_there_are_no_stamps():
    assert Horizon(3, 3600).stamps() is None
    assert Horizon(3, 3600).labels() is None


def test_without_a_zone_stamps_are_as_written():
    assert Horizon(2, 900, "2024-03-31 02:00").labels() == ["2024-03-31T02:00:00", "2024-03-31T02:15:00"]


def test_steps_are_even_across_a_clock_change():
    horizon = Horizon(3, 3600, "2024-10-27 02:00", "Europe/Berlin")
    assert list(horizon.stamps()) == [np.datetime64(f"2024-10-27T0{hour}:00") for hour in range(3)]
    assert [label[11:] for label in horizon.labels()] == [
        "02:00:00+02:00",
        "02:00:00+01:00",
        "03:00:00+01:00",
    ]


def test_a_start_may_carry_an_offset():
    assert Horizon(1, 60, "2024-01-01T00:00-03:30").labels() == ["2024-01-01T00:00:00-03:30"]
    assert Horizon(1, 60, "2024-01-01T00:00Z", "asia/tokyo").labels() == ["2024-01-01T09:00:00+09:00"]


@pytest.mark.parametrize(
    ("start", "zone", "words"),
    [
        ("2024-01-01", "Europe/Berlim", "Europe/Berlin"),
        ("2024-01-01", "Chicago", "America/Chicago"),
        ("2024-01-01", "Europe", "not a known time zone"),
        ("2024-03-31 02:30", "Europe/Berlin", "skip"),
        ("01/02/2024", None, "year first"),
        ("9999-12-31 23:00", "UTC", "outside"),
    ],
)
def test_a_bad_start_or_zone_is_explained(start, zone, words):
    with pytest.raises(HorizonError) as caught:
        Horizon(24, 3600, start, zone)
    assert words in caught.value.message + caught.value.hint
