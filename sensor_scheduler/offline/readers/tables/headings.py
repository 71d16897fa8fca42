"""What the words above a table's columns mean, as loggers and tools write them."""

import re
from collections.abc import Sequence


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


_LAST = r"(.*[./_ -])?"  # all but the last word of a path or a phrase

TIME = _words(
    r"[#%_ ]*(t|ts|time|date|date[ _/-]?time|time[ _]?stamp|(header\.)?stamp|epoch|unix[ _]?time|datum|zeit|heure"
    r"|last_(changed|updated)(_ts)?)([ _]?([(\[,].*|utc|[mun]?s|secs?))?"
)
ABOUT_TIME = _words(
    r".*(time|stamp|epoch|elapsed|clock|utc|millis|micros).*|" + _LAST + r"(date|ts|[mun]?secs?|seconds|unix)"
)
HEADER_STAMP = _words(_LAST + r"header[./_]stamp")
SECONDS = _words(_LAST + r"(secs?|seconds)")
NANOSECONDS = _words(_LAST + r"(nanosecs?|nsecs?|nanoseconds)")
# In order, since `mm` is the month or else the minute.
PARTS = {
    "year": _words(r"[#% ]*(yy|yyyy|yr|year|jahr)"),
    "month": _words(r"mm|mo|mon|month|monat"),
    "day": _words(r"dd|dy|day|tag"),
    "day of the year": _words(r"doy|day[ _]?of[ _]?year|j(ulian)?[ _]?day"),
    "hour": _words(r"hh|hr|hour|stunde|hhmm|hour[ _]?minute"),
    "minute": _words(r"mm|mi|mn|min|minute"),
    "second": _words(r"ss|sec|second"),
}

CALENDAR = _words(r"year|month|week|day|hour|minute|second|doy|dow|weekday|(day|hour)[ _]?of[ _]?(year|week|day)")
COUNTER = _words(
    r"|#|n|no\.?|nr\.?|index|idx|row|line|step|sample|scan|frame|unnamed: \d+|\.\.\.1|"
    + _LAST
    + r"(seq|sequence|record|rec|counter|number|num)(\[\d+\])?"
)
BOOKKEEPING = _words(
    _LAST
    + r"header[./_](seq|stamp|frame_id).*|.*time_?stamp.*|"
    + _LAST
    + r"(nanosecs?|nsecs?|frame_id|device_id|(integral|angle|velocity)_dt)"
    + r"|.*[./](\w*covariance.*|variance|layout[./].*)"
)
SENSOR = _words(
    r"_field|_measurement|tags|topic|series|variable|metric|parameter|quantity|"
    r"(sensor|entity|station|device|node|mote|probe|logger)[ _.-]?(id|name|no|number|code)?"
)
# These may say whose reading a row is, or else where or how one sensor was.
IDENTIFIER = _words(
    rf"{SENSOR.pattern}|field|measurement|tag|name|key|signal|source|host|room|location|mac|address|serial|"
    rf"table|[# ]*stn|(channel|robot|site)[ _.-]?(name|no|number|code)?|{_LAST}id"
)
VALUE = _words(r"_?(value|state|reading)")
REMARK = _words(
    r"result|tags|header|stamp|events?|remarks?|comments?|notes?|"
    r"(coupler|host conn|stopped|started|end of file|(bad|good) battery|button|interval change).*"
)
UNIT = _words(
    r"[(\[<].*[)\]>]|[-=_ ]+|.*[°%µμ²³].*|deg.*|(yyyy|dd|mm|hh)[-/:.].*|"
    r"([kmunchd]?(m|s|g|l|pa|v|a|w|wh|j|n|hz|bar|mol|ohm|rad|t)|c|f|k|h|hr|min|sec|day)(\^?-?\d)?([/ ][\w^/ -]+)?|"
    r"pp[mbt]v?|psi|psu|ntu|lux|lx|dbm?|rpm|rh|ph|ft|in|mi|nmi|mph|kph|kts?|knots|"
    r"(volt|amp|watt|second|count|pascal)s?|"
    r"met(er|re)s?|celsius|kelvin|fahrenheit|percent|unitless|units?|utc|rn|avg|smp|tot|std|max|wvc|"
    r"double|float\d*|u?int\d*|long|string"
)
# The label of a header row that holds numbers.
DETAIL = _words(r"|.*:|(height|depth|elev|alt|lat|lon|serial|s/?n|id|channel|scale|gain|offset|unit).*")


def time_unit(heading: str, names: Sequence[str]) -> str | None:
    """Return the unit of the times in a known tool's export, whose heading does not give it."""
    if "%time" in names and any(re.match(r"field(\.|$|\d)", name) for name in names):  # rostopic echo -p
        return "ns" if heading in ("%time", "field.header.stamp") else None
    px4 = r"timestamp_sample|ref_timestamp|time_utc_usec|\w+_timestamp_relative"
    return "us" if heading == "timestamp" and any(re.fullmatch(px4, name) for name in names) else None


def likely_time_unit(heading: str, names: Sequence[str]) -> str | None:
    """Return the unit to take where seconds are not plausible. PX4 writes `timestamp` first, and arrays as `q[0]`."""
    return "us" if heading == names[0] == "timestamp" and any(name.endswith("[0]") for name in names) else None


def is_hobo(name: str) -> bool:
    """Recognise a heading of HOBOware, which gives like channels one name, and never writes a thousands mark."""
    return "LGR S/N" in name
