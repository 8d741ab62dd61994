"""The report as one HTML page that needs nothing else."""

import base64
import hashlib
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files

import jinja2
from markupsafe import Markup

from calibrator.core.errors import InputError
from calibrator.core.hours import to_times
from calibrator.core.variables import Variable
from calibrator.report.charts import chart_data
from calibrator.report.coast import CREDIT
from calibrator.report.findings import examine
from calibrator.report.material import Material, Sources, gather
from calibrator.report.series import PARAMETERS
from calibrator.report.track_record import HISTOGRAMS, Record, track_record

SCRIPTS = ("drawing.js", "charts.js", "calibration.js", "farms.js", "maps.js", "page.js")


def render_page(
    sources: Sources, origin: int, *, observed_until: int, simulated: bool, links: Mapping[Variable, str]
) -> str:
    """Observations after the origin are in the fan charts only, never in the scores. `links` lead to other pages."""
    material = gather(sources, origin, observed_until)
    record = _record(material)
    style, script = _asset("page.css"), "\n".join(map(_asset, SCRIPTS))
    return _template().render(
        material=material,
        record=record,
        findings=examine(sources, material),
        data=chart_data(material, record) | {"simulated": simulated},
        titles={"histograms": HISTOGRAMS, "parameters": PARAMETERS},
        links=links,
        credit=CREDIT,
        style=Markup(style),
        script=Markup(script),
        # The browser itself then refuses any request, and any script but ours.
        policy=f"default-src 'none'; img-src data:; style-src '{_digest(style)}'; script-src '{_digest(script)}'",
    )


def _record(material: Material) -> Record | None:
    """Models are compared on the cycles that they share, so one that has few is left out for now."""
    most = max((cycles.sizes["init_time"] for cycles in material.earlier.values()), default=0)
    compared = {name: cycles for name, cycles in material.earlier.items() if 2 * cycles.sizes["init_time"] > most}
    known = material.observations.sel(time=slice(None, to_times(material.origin)))
    try:
        return track_record(compared, known.accepted, material.variable.name)
    except InputError:  # no earlier cycles, none in common, or none observed
        return None


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    environment.filters |= {"utc": _utc, "thousands": "{:,}".format, "percent": _percent}
    return environment.from_string(_asset("page.html"))


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _percent(share: float) -> str:
    return "–" if math.isnan(share) else f"{share:.1%}"


def _utc(hour: int) -> str:
    return f"{datetime.fromtimestamp(3600 * hour, UTC):%Y-%m-%d %H:%M} UTC"
