"""Matching rows to steps."""

import pytest

START = "2024-05-01 00:00"


def series(times):
    return "time,load\n" + "".join(f"2024-05-01 {time},{at}\n" for at, time in enumerate(times.split(), 1))


def test_without_a_start_there_is_one_row_a_step(table, by_step, refusal):
    day = table("load\n1\n2\n3\n")
    assert by_step(day, 3, steps=[0, 2]) == [1, 3]
    assert "3 rows, but `time` has 2 steps" in refusal(by_step, day, 2)
    assert "no dates" in refusal(by_step, day, 3, START)


def test_finer_data_is_averaged_or_summed(table, by_step):
    day = table(series("00:00 00:30 01:00 01:30"))
    assert by_step(day, 2, START) == [1.5, 3.5]
    assert by_step(day, 2, START, summed=True) == [3, 7]


def test_coarser_data_is_held_or_split(table, by_step):
    day = table(series("00:00 01:00"))
    assert by_step(day, 4, START, hours=0.5) == [1, 1, 2, 2]
    assert by_step(day, 4, START, hours=0.5, summed=True) == [0.5, 0.5, 1, 1]


def test_steps_across_rows_are_weighted_by_time(table, by_step):
    assert by_step(table(series("00:00 01:00")), 1, "2024-05-01 00:15") == [1.25]


def test_steps_may_lie_outside_the_horizon(table, by_step):
    assert by_step(table(series("00:00 01:00 02:00")), 1, "2024-05-01 01:00", steps=[-1, 1]) == [1, 3]


def test_rows_may_come_in_any_order(table, by_step):
    assert by_step(table(series("02:00 01:00 00:00")), 3, START) == [3, 2, 1]
    assert by_step(table(series("01:00 00:00 02:00")), 3, START) == [2, 1, 3]


def test_the_resolution_may_change(table, by_step):
    times = [f"{hour:02}:00" for hour in range(14)]
    times += [f"{hour}:{minute:02}" for hour in range(14, 18) for minute in range(0, 60, 15)]
    assert by_step(table(series(" ".join(times))), 18, START) == [*range(1, 15), 16.5, 20.5, 24.5, 28.5]


def test_months_have_their_own_lengths(table, by_step):
    months = table("month,load\n2024-01,62\n2024-02,29\n")
    assert by_step(months, 60, "2024-01-01", hours=24, summed=True) == pytest.approx([2] * 31 + [1] * 29)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ("00:00 02:00 03:00", "column `load`: no row for 2024-05-01 01:00 (step 2), between rows 2 and 3"),
        ("00:00 00:30 01:00 02:00 02:30", "no row for 2024-05-01 01:30 (step 2), between rows 4 and 5"),
        ("00:00 01:00 01:00 02:00", "row 4, column `time`: `2024-05-01 01:00` repeats the stamp of row 3"),
        ("00:00 O1:00 02:00", "row 3, column `time`: `2024-05-01 O1:00` is not a valid stamp"),
        ("00:00 25:00 02:00", "row 3, column `time`"),
        ("00:00-01:00 02:00-03:00", "no row for 2024-05-01 01:00"),
        ("00:00 01:00", "rows 2 to 3 run from 2024-05-01 00:00 to 2024-05-01 02:00"),
    ],
)
def test_a_faulty_stamp_is_an_error_only_where_it_is_used(table, by_step, refusal, times, words):
    day = table(series(times))
    assert words in refusal(by_step, day, 3, START)
    assert by_step(day, 1, START, hours=0.5) == [1]


def test_data_that_starts_one_row_late_suggests_end_stamps(table, by_step, refusal):
    assert 'stamps = "end"' in refusal(by_step, table(series("01:00 02:00")), 2, START)


def test_opposite_infinities_do_not_average_to_nan(table, by_step, refusal):
    day = table("time,load\n2024-05-01 00:00,inf\n2024-05-01 00:30,-inf\n")
    assert "same step" in refusal(by_step, day, 1, START)
