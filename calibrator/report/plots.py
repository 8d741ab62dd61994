"""The page's charts as matplotlib figures, from stores opened with xarray.

No figure is known to pyplot: show it in a notebook, or call its `savefig`. `into` draws on a figure or subfigure of
your own instead. `cycle` is by default the newest.
"""

from functools import partial
from typing import Any, Literal

import matplotlib.dates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from calibrator.core.errors import SettingsError
from calibrator.core.hours import Time, format_hour, parse_hour, to_times
from calibrator.core.sites import wrapped
from calibrator.report import palette
from calibrator.report.raster import FIELD_MAPS, Raster, scale_end, unwrapped
from calibrator.report.series import PARAMETERS, PAST_HOURS, chosen_origin, fan, parameter_history, spread_out
from calibrator.report.track_record import HISTOGRAMS, track_record
from calibrator.verify.pairing import QUANTILES, RAW, RAW_SPEED, Forecasts, Observations, Observed, by_name, labelled

Canvas = Figure | SubFigure
SPEED = LinearSegmentedColormap.from_list("speed", palette.SPEED)
MARGIN = LinearSegmentedColormap.from_list("margin", palette.MARGIN)
MOST_PIXELS = 1_000_000
MOST_CYCLES = 1000


def plot_fan(
    published: xr.Dataset,
    station: str,
    observations: Observations | None = None,
    *,
    cycle: Time | None = None,
    into: Canvas | None = None,
) -> Figure:
    """One station's median, 50% and 90% intervals and raw forecast: this cycle's, and those of the two days before."""
    store = labelled(published, (QUANTILES, RAW_SPEED))
    if station not in store.get_index("station"):
        raise SettingsError(f"there is no station {station!r}; ids are text, like {store.station.values[0]!r}")
    origin = _origin(store, cycle)
    hours = origin + np.arange(1 - PAST_HOURS, store.lead_time.values.max() + 1)
    quantiles, raw = (values[:, 0] for values in fan(store.sel(station=[station]), origin, hours))
    figure, [axes] = _panels(into, 1, 1, (8, 3.8))
    for part, strength in ((hours <= origin, 0.6), (hours > origin, 1)):
        _draw_fan(axes, to_times(hours[part]), quantiles[part], raw[part], strength)
    if observations is not None:
        axes.plot(to_times(hours), Observed(observations, [station]).at(hours), "k.", markersize=4, label="Observed")
    axes.axvline(np.datetime64(60 * origin + 30, "m"), ymax=0.88, color="0.4", linewidth=0.8)  # type: ignore[arg-type]
    axes.set_title(f"{station}: the cycle of {format_hour(origin)} UTC", loc="left", parse_math=False)
    axes.set(ylabel="Wind speed at 10 m (m/s)", ylim=(0, 1.15 * axes.get_ylim()[1]), xmargin=0)
    _time_axis(axes, "Time (UTC)")
    axes.legend(loc="upper left", ncols=5, frameon=False, columnspacing=1.2)
    return figure


def plot_map(published: xr.Dataset, *, cycle: Time | None = None, into: Canvas | None = None) -> Figure:
    """The stations, coloured by their median averaged over the cycle. Hollow ones have no forecast."""
    store = labelled(published, ("wind_speed_median", "station"))
    origin = _origin(store, cycle)
    speed = store.wind_speed_median.sel(init_time=origin).compute().mean("lead_time").values
    figure, [axes] = _panels(into, 1, 1, (5.5, 4.2))
    x, y = unwrapped(store.longitude.values), store.latitude.values
    size = np.clip(4000 / len(speed), 4, 50)
    style: dict[str, Any] = {"edgecolors": "0.4", "linewidths": size / 100, "plotnonfinite": True}
    dots = axes.scatter(x, y, s=size, c=speed, cmap=SPEED, vmin=0, vmax=scale_end(speed), **style)
    _map_axes(axes, f"Average median, {format_hour(origin)} UTC", store.latitude.values)
    axes.figure.colorbar(dots, ax=axes, label="m/s", shrink=0.8)
    return figure


def plot_field(
    field: xr.Dataset, *, lead: int | None = None, cycle: Time | None = None, into: Canvas | None = None
) -> Figure:
    """The raw forecast, the calibrated median and its margin of error at a lead in hours, by default the longest."""
    store = labelled(field, FIELD_MAPS, "the field")
    origin = _origin(store, cycle)
    longest = int(store.lead_time.values.max())
    lead = longest if lead is None else lead
    if lead not in store.get_index("lead_time"):
        raise SettingsError(f"the field has no lead of {lead} h; the longest is {longest} h")
    raster = Raster.of(store.latitude.values, unwrapped(store.longitude.values), MOST_PIXELS)
    pictures = [raster.picture(store[name].sel(init_time=origin, lead_time=lead).values) for name in FIELD_MAPS]
    scales = [(SPEED, scale_end(*pictures[:2]))] * 2 + [(MARGIN, scale_end(pictures[2]))]
    figure, panels = _panels(into, 1, 3, (12, 3.6))
    for axes, title, picture, (colours, top) in zip(panels, FIELD_MAPS.values(), pictures, scales, strict=True):
        image = axes.imshow(picture, colours, vmin=0, vmax=top, extent=raster.bounds, interpolation="nearest")
        _map_axes(axes, title, store.latitude.values)
        axes.figure.colorbar(image, ax=axes, label="m/s", shrink=0.8)
    panels[0].figure.supxlabel(f"{format_hour(origin + lead)} UTC, {lead} h after the origin", fontsize="medium")
    return figure


def plot_skill(forecasts: Forecasts, observations: Observations, *, into: Canvas | None = None) -> Figure:
    """CRPS by lead, for each forecast and the raw one, over all the cycles that they share."""
    by_lead = track_record(forecasts, observations).crps_by_lead
    figure, [axes] = _panels(into, 1, 1, (6, 3.8))
    for number, (name, crps) in enumerate(by_lead.items()):
        style = {"color": palette.RAW, "label": "Raw forecast"} if name == RAW else _line(number, str(name))
        axes.plot(by_lead.index, crps, **style)
    axes.set(xlabel="Lead (hours)", ylabel="CRPS (m/s)", ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 3, 6, 10], integer=True))
    axes.legend(loc="upper left", ncols=4, frameon=False, columnspacing=1.2)
    return figure


def plot_calibration(forecasts: Forecasts, observations: Observations, *, into: Canvas | None = None) -> Figure:
    """For each forecast: the PIT, the observations' ranks among the scenarios, and the ranks of station means."""
    histograms = track_record(forecasts, observations).histograms
    figure, panels = _panels(into, len(histograms), 3, (9, 0.4 + 2.2 * len(histograms)), sharey="row")
    for row, (name, own) in enumerate(histograms.items()):
        for axes, (kind, counts) in zip(panels[3 * row :], own.items(), strict=False):
            width, colour = 1 / len(counts), palette.line_style(row)[0]
            axes.bar(width * (np.arange(len(counts)) + 0.5), counts / counts.sum(), 0.92 * width, color=colour)
            axes.axhline(width, color="k", linestyle="--", linewidth=0.8)
            axes.set_title(HISTOGRAMS[kind], loc="left", fontsize="medium")
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        panels[3 * row].set_ylabel(name, parse_math=False)
    return figure


def plot_parameters(forecasts: Forecasts, *, into: Canvas | None = None) -> Figure:
    """λ and φ by cycle: the median over the blocks of stations, and their range."""
    figure, panels = _panels(into, 1, len(PARAMETERS), (10, 3.4))
    by_parameter = dict(zip(PARAMETERS, panels, strict=True))
    for number, (model, published) in enumerate(by_name(forecasts).items()):
        store = labelled(published, ["provenance"], model)
        sample = store.isel(init_time=spread_out(store.sizes["init_time"], MOST_CYCLES))
        for name, table in parameter_history(sample).items():
            axes, style = by_parameter[name], _line(number, model)
            axes.fill_between(table.index, table["low"], table["high"], color=style["color"], alpha=0.15, linewidth=0)
            axes.plot(table.index, table["median"], marker="o", markersize=4, markevery=[-1], **style)
            axes.legend(frameon=False)
    for name, axes in by_parameter.items():
        axes.set_title(PARAMETERS[name], loc="left")
        _time_axis(axes, "Cycle (UTC)")
    return figure


def _draw_fan(axes: Axes, times: np.ndarray, quantiles: np.ndarray, raw: np.ndarray, strength: float) -> None:
    colour, hidden = palette.MODELS[0], "" if strength == 1 else "_"  # matplotlib's legends skip such labels
    axes.plot(times, quantiles[:, 2], color=colour, linewidth=2, alpha=strength, label=hidden + "Median")
    for level, alpha, label in ((1, 0.28, "50%"), (0, 0.16, "90%")):
        lower, upper = quantiles[:, level], quantiles[:, -1 - level]
        axes.fill_between(times, lower, upper, color=colour, alpha=alpha * strength, linewidth=0, label=hidden + label)
    axes.plot(times, raw, color=palette.RAW, alpha=strength, label=hidden + "Raw forecast")


def _panels(
    into: Canvas | None, rows: int, columns: int, size: tuple[float, float], sharey: Literal["none", "row"] = "none"
) -> tuple[Figure, list[Axes]]:
    canvas = Figure(size, layout="constrained") if into is None else into
    panels = list(canvas.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return canvas.figure, panels


def _origin(store: xr.Dataset, cycle: Time | None) -> int:
    return chosen_origin(store.init_time.values.tolist(), None if cycle is None else parse_hour(cycle), "the store")


def _line(number: int, model: str) -> dict[str, Any]:
    colour, dashes = palette.line_style(number)
    return {"color": colour, "linestyle": (0, dashes) if dashes else "-", "label": model}


def _time_axis(axes: Axes, label: str) -> None:
    locator = matplotlib.dates.AutoDateLocator(tz="UTC", maxticks=8, minticks=3)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, tz="UTC"))
    axes.set_xlabel(label)


def _map_axes(axes: Axes, title: str, latitude: np.ndarray) -> None:
    axes.set_title(title, loc="left")
    axes.set_aspect(1 / max(0.1, np.cos(np.radians(latitude.mean()))))
    for axis, sides in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(partial(_degrees, sides))


def _degrees(sides: str, value: float, _tick: int) -> str:
    angle = round(wrapped(value), 6)
    return f"{abs(angle):g}°{sides[int(angle < 0)]}"
