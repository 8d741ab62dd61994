"""What providers leave unsaid in their files, and describe elsewhere. A provider is one entry of `LAYOUTS`."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from calibrator.core.units import is_stated
from calibrator.ingest.tables.labels import Edits, Label


class Column(NamedTuple):
    name: str  # a pattern for the provider's own
    meaning: str  # as a plain table would call it. Of several columns with one meaning, the first here is read
    edits: Edits = ()
    running: bool = False  # a sum that each report counts from the last routine one


class Layout(NamedTuple):
    header: str  # a pattern that is found in the header, joined by commas
    columns: Sequence[Column] = ()
    facts: Sequence[str] = ()  # patterns for the lines above the header and the file's name: `station`, `timezone`
    utc: bool = False
    duplicates: Literal["first", "last"] | None = None  # where two reports of one moment are normal
    lines: tuple[str, str, str] | None = None  # of a file with no header: their pattern, what they become, the header


def _unless(code: str) -> Edits:
    return ((code, ""),)


def _only(pattern: str) -> Edits:
    return (pattern, r"\1"), (".*", "")


VARIABLE_WIND = _unless("990")
SOUND = "[^2367]"  # ISD's quality codes, but for those of suspect and wrong values
LAYOUTS = {
    "ASOS and METAR, from Iowa's mesonet": Layout(
        r"\bsknt\b|\bvalid\b.*\b(drct|sped|tmp[fc]|p01[im])\b|^station,valid,gust$",
        [
            Column("sknt", "wind_speed (knots)"),
            Column("sped", "wind_speed (mph)"),
            Column("gust(_sknt)?", "wind_gust (knots)"),
            Column("gust_mph", "wind_gust (mph)"),
            Column("drct", "wind_direction"),
            Column("tmpc", "temperature (degC)"),
            Column("tmpf", "temperature (degF)"),
            Column("p01m", "precipitation (mm)", (("T", "0"),), running=True),
            Column("p01i", "precipitation (inch)", (("T", "0"),), running=True),
        ],
        duplicates="last",
    ),
    "METAR, from the Aviation Weather Center": Layout(
        r"\bicaoId\b",
        [
            Column("icaoId", "station_id"),
            Column("obsTime", "time_utc"),
            Column("wspd", "wind_speed (knots)"),
            Column("wgst", "wind_gust (knots)"),
            Column("precip", "precipitation (inch)", running=True),
        ],
        duplicates="first",
    ),
    "NOAA's ISD": Layout(
        r"\bSTATION\b.*\bDATE\b.*\bWND\b",
        [
            Column("WND", "wind_speed (0.1 m/s)", (("...,.,C,9999,.", "0"), *_only(rf".{{8}}(?!9999)(....),{SOUND}"))),
            Column("WND", "wind_direction", _only(f"(?!999)(...),{SOUND},.*")),
            Column("OC1", "wind_gust (0.1 m/s)", _only(f"(?!9999)(....),{SOUND}")),
            Column("TMP", "temperature (0.1 degC)", _only(f"(?!.9999)(.....),{SOUND}")),
            Column("AA1", "precipitation (0.1 mm)", _only(f"01,(?!9999)(....),[239],{SOUND}"), running=True),
        ],
        utc=True,
        duplicates="first",
        lines=(
            r"\d{4}(\w{6})(\d{5})(\d{12}).[-+]\d{5}[-+]\d{6}.{19}(\d{3})(.)(.)(\d{4})(.).{17}(.{5})(.)"
            r"(?=(?:(?:(?!REM).)*?AA1(\d\d)(\d{4})(.)(.))?)(?=(?:(?:(?!REM).)*?OC1(\d{4})(.))?).*",
            r"\1-\2;\3;\4,\5,\6,\7,\8;\9,\10;\11,\12,\13,\14;\15,\16",
            "STATION;DATE;WND;TMP;AA1;OC1",
        ),
    ),
    "NOAA's ISD-Lite": Layout(
        r"\bisd_speed\b",
        [
            Column("isd_speed", "wind_speed (0.1 m/s)"),
            Column("isd_temperature", "temperature (0.1 degC)"),
            Column("isd_rain", "precipitation (0.1 mm)", (("-1", "0"),), running=True),
        ],
        [r"\b(?P<station>\w{6}-\d{5})-\d{4}"],
        utc=True,
        lines=(
            r"(\d{4}) (\d\d) (\d\d) (\d\d)(?=[- \d]{48}$)(.{6}).{12}(.{6})(.{6}).{6}(.{6}).{6}",
            r"\1\2\3\4;\5;\6;\7;\8",
            "time;isd_temperature;wind_direction;isd_speed;isd_rain",
        ),
    ),
    "NDBC": Layout(
        r"^(YY|YYYY),MM,DD,hh\b",
        [
            Column("YY", "year"),
            Column("(?-i:MM)", "month"),
            Column("hh", "hour"),
            Column("(?-i:mm)", "minute"),
            Column("WSPD|SPD", "wind_speed (m/s)", _unless(r"99(\.0)?")),
            Column("GST|GSP", "wind_gust (m/s)", _unless(r"99(\.0)?")),
            Column("WDIR|WD|DIR", "wind_direction", _unless("999")),
            Column("ATMP", "temperature (degC)", _unless(r"999(\.0)?")),
        ],
        [r"^(?P<station>\w{5})(?:[hc]\d{4})?\.(?:txt|cwind)"],
        utc=True,
    ),
    "DWD": Layout(
        r"\bSTATIONS_ID,MESS_DATUM\b",
        [
            Column("STATIONS_ID", "station_id"),
            Column("MESS_DATUM", "time"),
            Column("F|FF|FF_10", "wind_speed (m/s)"),
            Column("FX_911|FX_10", "wind_gust (m/s)"),
            Column("D|DD|DD_10", "wind_direction", VARIABLE_WIND),
            Column("TT_TU|TT_10|TT", "temperature (degC)"),
            Column("R1|RWS_10", "precipitation (mm)"),
        ],
        utc=True,
    ),
    "KNMI": Layout(
        r"\bSTN,YYYYMMDD\b",
        [
            Column("YYYYMMDD", "date"),
            Column("HH?", "hour"),
            Column("FF", "wind_speed (0.1 m/s)"),
            Column("FH", "wind_speed (0.1 m/s)"),
            Column("FX", "wind_gust (0.1 m/s)"),
            Column("DD", "wind_direction", _unless("990|0")),
            Column("T", "temperature (0.1 degC)"),
            Column("RH", "precipitation (0.1 mm)", (("-1", "0"),)),
        ],
        utc=True,
    ),
    "Meteostat": Layout(
        r"\b(wpgt|coco|tsun|wspd_source)\b|\b(rhum|dwpt|prcp)\b.*\b(?-i:wspd)\b",
        [Column("wspd", "wind_speed (km/h)"), Column("wpgt", "wind_gust (km/h)")],
        [r"^(?P<station>\w{5})\.csv\.gz"],
        lines=(
            r"\d{4}-\d\d-\d\d,\d\d?(?:,[-\d.]*){11}",
            r"\g<0>",
            "date,hour,temp,dwpt,rhum,prcp,snow,wdir,wspd,wpgt,pres,tsun,coco",
        ),
    ),
    "TMY3": Layout(
        r"^Date \(MM/DD/YYYY\),Time \(HH:MM\)",
        [Column(r"Dry-bulb \(C\)", "temperature")],
        [r"^(?P<station>\d{6}),.*,[A-Z]{2},(?P<timezone>[-+]?\d\d?(?:\.\d+)?),"],
    ),
    "Campbell's TOA5": Layout(
        r"^TIMESTAMP,RECORD\b",
        [
            Column("WS_ms_S_WVT", "wind_speed"),
            Column("WS_ms_Max", "wind_gust"),
            Column("WindDir_D1_WVT", "wind_direction"),
            Column("AirT_?[CF](_Avg)?", "temperature"),
            Column("Rain_(mm|in)_Tot", "precipitation"),
        ],
        [r"^TOA5,(?P<station>[^,\n]+)"],
    ),
    "NRG": Layout(
        r"\bCh\d+(_|Avg)",
        facts=[r"^Site (?:Number|#):?,(?P<station>[^,\n]+)", r"^Time offset \(hrs\):?,(?P<timezone>[-+]?[\d.]+)$"],
    ),
    "NREL's WIND Toolkit": Layout(r"^Year,Month,Day,Hour,Minute\b", facts=[r"Data Timezone,(?P<timezone>[-+]?[\d.]+)"]),
    "windpowerlib": Layout(r"^variable_name,", [Column("variable_name", "time"), Column("temperature 2 m", "t2m (K)")]),
    "ENGIE's SCADA": Layout(r"\bWind_turbine_name\b", [Column("P_avg", "power (kW)")]),
    "Siemens's SCADA": Layout(
        r"\bwtc_", [Column("wtc_ActPower_mean", "power (kW)"), Column("wtc_AcWindSp_mean", "wind_speed")]
    ),
    "Vestas's SCADA": Layout(
        r"\bGrd_Prod_Pwr_Avg\b", [Column("Grd_Prod_Pwr_Avg", "power (kW)"), Column("Amb_WindSpeed_Avg", "wind_speed")]
    ),
    "SCADA with OpenOA's names": Layout(
        r"\bWTUR_W\b", [Column("WTUR_W", "power (kW)"), Column("WMET_HorWdSpd", "wind_speed")]
    ),
}
PLAIN = Layout("")
_HEADERS = [(re.compile(layout.header, re.IGNORECASE), layout) for layout in LAYOUTS.values()]


@lru_cache(maxsize=256)
def layout_of(header: tuple[str, ...]) -> Layout:
    joined = ",".join(header)
    return next((layout for pattern, layout in _HEADERS if pattern.search(joined)), PLAIN)


def explained(labels: Sequence[Label], layout: Layout) -> list[Label]:
    """The labels with the meanings that the layout gives them. A unit that the file states itself stays.

    A column that packs several values gets further labels, at the end.
    """
    result, used, meanings = list(labels), set(), set()
    for column in layout.columns:
        meaning = Label.of(column.meaning)
        for number, label in enumerate(labels):
            if re.fullmatch(column.name, label.text, re.IGNORECASE):
                key = label.key if meaning.key in meanings else meaning.key
                note = label.note if is_stated(label.note) else meaning.note
                label = label._replace(key=key, note=note, edits=column.edits, running=column.running)
                if number in used:
                    result.append(label._replace(text=f"{label.text} {column.meaning}", source=number))
                else:
                    result[number] = label
                used.add(number)
                meanings.add(key)
    return result


def facts_in(text: str, layout: Layout) -> Mapping[str, str]:
    matches = (re.search(pattern, text, re.MULTILINE) for pattern in layout.facts)
    facts = {key: value for match in matches if match for key, value in match.groupdict().items()}
    if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", hours := facts.get("timezone", "")):
        facts["timezone"] = "{}{}:{:02d}".format("+-"[float(hours) < 0], *divmod(round(abs(60 * float(hours))), 60))
    return facts | ({"timezone": "UTC"} if layout.utc else {})


def with_header(text: bytes) -> bytes | None:
    """A file of a layout that has no header, as a table that has one."""
    first = text[:4096].partition(b"\n")[0].decode(errors="replace")
    for pattern, template, header in (layout.lines for layout in LAYOUTS.values() if layout.lines):
        if re.fullmatch(pattern, first):
            return (f"{header}\n" + re.sub(f"(?m)^{pattern}$", template, text.decode())).encode()
    return None
