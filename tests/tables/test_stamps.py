"""Dates, zones and clock changes."""

from datetime import UTC, datetime, timedelta

import pytest

BERLIN = "Europe/Berlin"
MOMENTS = [datetime(2024, 3, 13, 22) + timedelta(hours=hour) for hour in range(3)]


def series(stamps, header="time"):
    return f"{header};load\n" + "".join(f"{stamp};{value}\n" for value, stamp in enumerate(stamps, 1))


def on(day, times):
    return [f"{day} {time}" for time in times.split(",")]


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time", "%Y-%m-%d %H:%M"),
        ("time", "%Y-%m-%dT%H:%M:%S.000+01:00"),
        ("time", "%Y-%m-%d %H:%M CET"),
        ("time", "%Y/%m/%d %H:%M"),
        ("time", "%d.%m.%Y %H:%M"),
        ("time", "%d.%m.%y %H:%M"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%d-%b-%Y %H:%M"),
        ("time", "%B %d, %Y %I %p"),
        ("time", "%Y%m%d:%H%M"),
        ("time", "%Y%m%d%H"),
        ("时间", "%Y年%m月%d日 %H:%M"),
        ("date;time", "%d.%m.%Y;%H:%M"),
        ("time;date", "%H:%M:%S;%Y-%m-%d"),
        ("date;hour", "%Y-%m-%d;%H"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
        ("time", "%Y-%m-%d %H:%M - %H:59"),
    ],
)
def test_ways_to_write_a_stamp(table, by_step, header, pattern):
    text = series([moment.strftime(pattern) for moment in MOMENTS], header)
    assert by_step(table(text), 3, "2024-03-13 22:00", BERLIN) == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "stamps", "options"),
    [
        ("time", ["3/13/2024 23:00", "3/13/2024 24:00", "3/14/2024 1:00"], {"stamps": "end"}),
        ("date;hour", ["2024-03-13;23", "2024-03-13;24", "2024-03-14;1"], {}),
        ("date;time", ["13.3.2024;22:00 - 23:00", "13.3.2024;23:00-00:00", "14.3.2024;00:00 – 01:00"], {}),
        ("time", on("2024-03-13", "21:00Z,22:00Z,18:00-05:00"), {}),
        ("time", on("2024-03-13", "16:00-05:00,17:00-05:00,18:00-05:00"), {}),
        ("time", [*on("2024-03-13", "22:00-23:00,23:00-24:00"), "2024-03-14 00:00-01:00"], {}),
        ("Time (UTC)", on("2024-03-13", "21:00,22:00,23:00"), {}),
        ("stamp_utc", on("2024-03-13", "21:00,22:00,23:00"), {}),
        ("Time (UTC-2)", on("2024-03-13", "19:00,20:00,21:00"), {}),
        ("Time (UTC)", on("2024-03-14", "06:00,07:00,08:00"), {"zone": "Asia/Tokyo"}),
        ("time", ["45364.91667", "45364.95833", "45365"], {}),
        ("time", [int(moment.replace(tzinfo=UTC).timestamp()) - 3600 for moment in MOMENTS], {}),
        ("end;start", [f"{moment + timedelta(hours=1)};{moment}" for moment in MOMENTS], {}),
        ("issued;valid", [f"2024-03-01;{moment}" for moment in MOMENTS], {"time": "valid"}),
    ],
)
def test_stamps_that_need_more_than_parsing(table, by_step, header, stamps, options):
    assert by_step(table(series(stamps, header), **options), 3, "2024-03-13 22:00", BERLIN) == [1, 2, 3]


def test_cet_in_a_header_includes_summer_time(table, by_step):
    assert by_step(table(series(on("01.07.2024", "02:00,03:00"), "MTU (CET)")), 2, "2024-07-01", "UTC") == [
        1,
        2,
    ]


def test_an_unclear_zone_names_the_option(table, by_step, refusal):
    day = table(series(on("2024-07-01", "00:00,01:00"), "Time (EST)"))
    assert "zone =" in refusal(by_step, day, 2, "2024-07-01", "America/New_York")


def test_a_horizon_without_a_zone_is_on_the_clock_of_the_table(table, by_step):
    assert by_step(table(series(on("2024-07-01", "00:00+02:00,01:00+02:00"))), 2, "2024-07-01") == [1, 2]


def test_slashes_take_the_one_reading_that_fits(table, by_step, refusal):
    days = table(series(on("01/02/2024", "22:00,23:00") + on("02/02/2024", "00:00")))
    assert by_step(days, 3, "2024-02-01 22:00") == [1, 2, 3]
    assert "dayfirst" in refusal(by_step, days, 2, "2024-01-02 22:00")
    text = series(["01/01/2024", "01/02/2024", "01/03/2024"])
    assert "both readings" in refusal(by_step, table(text), 2, "2024-01-01", hours=24)
    assert by_step(table(text, dayfirst=True), 2, "2024-01-01", hours=24) == [1, 1]
    assert by_step(table(text, dayfirst=False), 2, "2024-01-01", hours=24) == [1, 2]


@pytest.mark.parametrize(
    ("day", "times", "stamps"),
    [
        ("2024-03-31", "00:00,01:00,03:00,04:00", "start"),
        ("2024-03-31", "01:00,03:00,04:00,05:00", "end"),
        ("2024-03-31", "01:00,02:00,04:00,05:00", "end"),
        ("2024-03-31", "00:00 - 01:00,01:00 - 03:00,03:00 - 04:00", "start"),
        ("2024-10-27", "00:00,01:00,02:00,02:00,03:00", "start"),
        ("2024-10-27", "01:00,02:00,02:00,03:00,04:00", "end"),
        ("2024-10-27", "01:00,02:00,03:00,03:00 DST,04:00", "end"),
        ("2024-10-27", "00:00 - 01:00,01:00 - 02:00,02:00 - 02:00,02:00 - 03:00,03:00 - 04:00", "start"),
    ],
)
def test_clock_changes(table, by_step, day, times, stamps):
    count = times.count(",") + 1
    assert by_step(table(series(on(day, times)), stamps=stamps), count, day, BERLIN) == [*range(1, count + 1)]


def test_a_repeated_hour_is_read_in_file_order(table, by_step, refusal):
    day = table(series(on("2024-10-27", "02:00,02:30,02:00,02:30,03:00")))
    assert by_step(day, 2, "2024-10-27 02:00", BERLIN) == [1.5, 3.5]
    assert "zone" in refusal(by_step, day, 1, "2024-10-27 02:00")


def test_a_repeated_hour_that_is_missing_is_a_gap(table, by_step, refusal):
    day = table(series(on("2024-10-27", "00:00,01:00,02:00,03:00,04:00")))
    assert "no row for 2024-10-27 02:00 (step 4)" in refusal(by_step, day, 5, "2024-10-27", BERLIN)


def test_a_skipped_hour_must_be_empty(table, by_step, refusal):
    text = series(on("2024-03-31", "01:00,02:00,03:00"))
    assert "row 3, column `time`" in refusal(by_step, table(text), 2, "2024-03-31 01:00", BERLIN)
    assert by_step(table(text.replace(";2", ";")), 2, "2024-03-31 01:00", BERLIN) == [1, 3]


@pytest.mark.parametrize("days", [("03-30", "03-31", "04-01"), ("03-29", "03-30", "03-31")])
def test_a_short_day_is_one_row_of_daily_data(table, by_step, days):
    daily = table(series([f"2024-{day}" for day in days]))
    hours = by_step(daily, 71, f"2024-{days[0]}", BERLIN, summed=True)
    assert sum(hours) == pytest.approx(6)
    assert hours.count((days.index("03-31") + 1) * (1 / 23)) == 23
