"""Making pages, and reading their data back."""

import base64
import json
import re
from pathlib import Path

import numpy as np

from calibrator.core.hours import parse_hour
from calibrator.operation.site import open_site
from calibrator.report import write_report
from calibrator.report.publishing import publish_report

FIRST, LAST = "2024-01-05T00", "2024-01-07T00"


def data_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


def unpacked(array, *shape):
    counts = np.frombuffer(base64.b64decode(array["data"]), f"<u{array['bytes']}").reshape(shape)
    return np.where(counts == np.iinfo(counts.dtype).max, np.nan, array["low"] + counts * array["step"])


def published_page(site, origin=LAST, **options):
    with open_site(site.settings) as opened:
        return Path(publish_report(opened, parse_hour(origin), **options)).read_text()


def page_of(world, folder, **options):
    location = write_report(
        folder / "page.html", folder=folder, observations=world.save_observations(folder), **options
    )
    return Path(location).read_text()
