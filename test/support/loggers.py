"""One table, as each logger and tool writes it. The layouts follow real files; the readings are made up.

A writer takes the times, the sensors' names, and steps x sensors cells that are empty where there is no reading.
"""

from datetime import timedelta

import numpy as np

LAYOUTS = {}


def layout(write):
    LAYOUTS[write.__name__.replace("_", " ")] = lambda *table: "".join(f"{line}\n" for line in write(*table))
    return write


def _line(*cells, between=",", empty=""):
    return between.join(str(cell) or empty for cell in cells)


def _quoted(*cells):
    return _line(*(f'"{cell}"' for cell in cells))


def _iso(time):
    return f"{time:%Y-%m-%dT%H:%M:%S}Z"


def _one_a_row(times, names, cells, by_sensor=False):
    found = [(k, j, time, name, cells[k][j]) for k, time in enumerate(times) for j, name in enumerate(names)]
    return sorted(found, key=lambda entry: entry[1]) if by_sensor else found


@layout
def tidy(times, names, cells):
    yield _line("time", *names)
    yield from (_line(_iso(time), *row) for time, row in zip(times, cells, strict=True))


@layout
def rostopic_echo(times, names, cells):
    header = (f"field.header.{part}" for part in ("seq", "stamp", "frame_id"))
    yield _line("%time", *header, *(f"field.{name}" for name in names), "field.covariance0")
    for k, (time, row) in enumerate(zip(times, cells, strict=True)):
        stamp = round(time.timestamp()) * 10**9
        yield _line(stamp + 10**5 * (k * 7 % 11), 40 + k + k // 9, stamp, "base", *row, 0.01, empty="nan")


@layout
def ros2_topic_echo(times, names, cells):
    for k, (time, row) in enumerate(zip(times, cells, strict=True)):
        yield _line(round(time.timestamp()), 250_000_000, "base", *row, 0.0, empty="nan")
        if k == 5:
            yield from ("A message was lost!!!", "\ttotal count change:1")


@layout
def plotjuggler(times, names, cells):
    yield _line("__time", *(f"/{name}/{field}" for name in names for field in ("header/stamp", "data")))
    for k, j, time, _, cell in _one_a_row(times, names, cells):
        stamp = time.timestamp() + (times[1] - times[0]).total_seconds() * (0.07 * j + 0.001 * (k % 3))
        yield _line(f"{stamp:.6f}", *["", ""] * j, f"{stamp:.9f}", cell, *["", ""] * (len(names) - j - 1))


@layout
def px4(times, names, cells):
    yield _line("timestamp", "timestamp_sample", "device_id", *names, "reset_counter")
    for time, row in zip(times, cells, strict=True):
        since_boot = 20_326_716 + round((time - times[0]).total_seconds() * 1e6)
        yield _line(since_boot, since_boot - 400, 3997706, *row, 2, empty="nan")


@layout
def home_assistant(times, names, cells):
    yield "entity_id,state,last_changed"
    yield from (_line("switch.fan", ("on", "off")[k % 2], _iso(time)) for k, time in enumerate(times[::4]))
    for k, j, time, name, cell in _one_a_row(times, names, cells, by_sensor=True):
        late = time + (times[1] - times[0]) * (0.013 * j + 0.001 * (k % 4))
        yield _line(f"sensor.{name}", cell, f"{late:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z", empty="unavailable")


@layout
def influxdb_annotated(times, names, cells):
    for k, j, time, name, cell in _one_a_row(times, names, cells, by_sensor=True):
        tags = ["host", "room"][: 1 + j % 2]  # a table with other tags has its own header
        if k == 0:
            yield _line("#group,false,false,true,true,false,false,true,true", *["true"] * len(tags))
            yield _line("#datatype,string,long", *["dateTime:RFC3339"] * 3, "double", *["string"] * (2 + len(tags)))
            yield "#default,_result" + "," * (7 + len(tags))
            yield _line(",result,table,_start,_stop,_time,_value,_field,_measurement", *tags[::-1])
        about = ["hall", "pi"][-len(tags) :]
        yield _line("", "", j, _iso(times[0]), _iso(times[-1]), _iso(time), cell, name, "air", *about)


@layout
def influxql(times, names, cells):
    yield "name,tags,time,mean"
    for _, _, time, name, cell in _one_a_row(times, names, cells, by_sensor=True):
        yield _line("air", f'"site=north,probe={name}"', round(time.timestamp()) * 10**9, cell)


@layout
def campbell(times, names, cells):
    for k, (time, row) in enumerate(zip(times, cells, strict=True)):
        if k in (0, 20):  # two downloads, joined
            yield _quoted("TOA5", "North", "CR1000", 1234, "CR1000.Std.32", "CPU:air.CR1", 57003 + k, "Table1")
            yield _quoted("TIMESTAMP", "RECORD", *names, "Peak_TMx")
            yield _quoted("TS", "RN", *["Deg C"] * len(names), "")
            yield _quoted("", "", *["Avg"] * len(names), "TMx")
        peak = time - timedelta(seconds=k % 7)
        yield _line(f'"{time:%Y-%m-%d %H:%M:%S}"', k % 20, *row, f'"{peak:%Y-%m-%d %H:%M:%S}"', empty='"NAN"')


@layout
def hobo(times, names, cells):
    yield _quoted("Plot Title: North")
    events = (f"{event} (LGR S/N: 1)" for event in ("Bad Battery", "Host Connected"))
    yield _quoted("#", "Date Time, GMT+00:00", *(f"{name}, °C (LGR S/N: 1, SEN S/N: 1)" for name in names), *events)
    for k, (time, row) in enumerate(zip(times, cells, strict=True)):
        yield _line(k + 1, f"{time:%m/%d/%y %I:%M:%S %p}", *row, "", "")
    yield _line(len(times) + 1, f"{times[-1] + timedelta(days=3):%m/%d/%y %I:%M:%S %p}", *[""] * len(names), ",Logged")


def _buoy(times, names, cells, empty):
    yield _line("#YY ", "MM", "DD", "hh", "mm", *names, "TIDE", between=" ")
    yield _line("#yr ", "mo", "dy", "hr", "mn", *["degC"] * len(names), "ft", between="  ")
    for time, row in zip(times, cells, strict=True):
        yield _line(f"{time:%Y %m %d %H %M}", *row, "", between="  ", empty=empty)


@layout
def buoy_archive(times, names, cells):
    return _buoy(times, names, cells, "999.0")


@layout
def buoy_newest_first(times, names, cells):
    return _buoy(times[::-1], names, cells[::-1], "MM")


@layout
def r_write_csv(times, names, cells):
    yield _quoted("", "when", *names)
    for k, (time, row) in enumerate(zip(times, cells, strict=True)):
        yield _line(f'"{k + 1}"', f"{time:%Y-%m-%d %H:%M:%S}", *row, empty="NA")


@layout
def r_write_table(times, names, cells):
    yield _quoted("date", *names).replace(",", " ")
    for k, (time, row) in enumerate(zip(times, cells, strict=True)):
        yield _line(f'"{k + 1}"', f'"{time:%Y-%m-%d %H:%M:%S}"', *row, between=" ", empty="NA")


@layout
def pandas_row_numbers(times, names, cells):
    yield _line("", "elapsed_s", *names)
    for k, (time, row) in enumerate(zip(times, cells, strict=True)):
        yield _line(k, (time - times[0]).total_seconds(), *row)


@layout
def pandas_two_levels(times, names, cells):
    yield _line("", *["value"] * len(names))
    yield _line("sensor", *names)
    yield _line("time", *[""] * len(names))
    yield from (_line(f"{time:%Y-%m-%d %H:%M:%S}+00:00", *row) for time, row in zip(times, cells, strict=True))


@layout
def pandas_melted(times, names, cells):
    yield ",time,variable,value"
    for row, (_, _, time, name, cell) in enumerate(_one_a_row(times, names, cells, by_sensor=True)):
        yield _line(row, _iso(time), name, cell)


@layout
def numpy_savetxt(times, names, cells):
    yield "# The time is in seconds since 1970"
    yield _line("#", "t", *names, between=" ")
    yield _line("#", "s", *["K"] * len(names), between=" ")
    for time, row in zip(times, cells, strict=True):
        yield _line(*(f"{float(cell or np.nan):.18e}" for cell in (time.timestamp(), *row)), between=" ")


@layout
def dotted_clock_and_spare_separators(times, names, cells):
    yield _line("Date", "Time", *names, "", "", between=";")
    for time, row in zip(times, cells, strict=True):
        readings = (cell.replace(".", ",") or "-200" for cell in row)
        yield _line(f"{time:%d/%m/%Y;%H.%M.%S}", *readings, "", "", between=";")
    yield from [";" * (len(names) + 3)] * 60


@layout
def calendar_in_columns(times, names, cells):
    yield _line("No", "year", "month", "day", "hour", "minute", *names, "wind")
    for k, (t, row) in enumerate(zip(times, cells, strict=True)):
        yield _line(k + 1, t.year, t.month, t.day, t.hour, t.minute, *row, ("NW", "SE", "cv")[k // 5 % 3], empty="NA")


@layout
def day_of_the_year(times, names, cells):
    yield _line("Year", "DOY", "HHMM", *names)
    for time, row in zip(times, cells, strict=True):
        yield _line(f"{time:%Y,%j}", int(f"{time:%H%M}"), *row, empty="-6999")


@layout
def hour_beside_the_time(times, names, cells):
    yield _line("uptime_ms", "datetime", "hour", "weekday", "packet", *names)
    for k, (time, row) in enumerate(zip(times, cells, strict=True)):
        uptime = 1234 + round((time - times[0]).total_seconds() * 1e3) + k % 3
        yield _line(uptime, _iso(time), time.hour, f"{time:%a}", (240 + k) % 256, *row)


@layout
def unknown_units_and_heights(times, names, cells):
    yield "Station,North"
    yield _line("logged at", *names)
    yield _line("", *["[furlongs]"] * len(names))
    yield from list(tidy(times, names, cells))[1:]


@layout
def long_with_numbered_nodes(times, names, cells):
    yield "time,node,seq,latitude,reading"
    for k, j, time, _, cell in _one_a_row(times, names, cells):
        yield _line(_iso(time), 101 + j, 7 * j + k, 45.5 + j / 100, cell)


@layout
def long_with_any_heading(times, names, cells):
    yield "Zeit;Fühler;Wert;Einheit"
    for _, j, time, name, cell in _one_a_row(times, names, cells):
        yield _line(f"{time + timedelta(seconds=j):%d.%m.%Y %H:%M:%S}", name, cell, "°C", between=";")
