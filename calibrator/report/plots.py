"""The page's charts as matplotlib figures, from stores opened with xarray.

No figure is known to pyplot: show it in a notebook, or call its `savefig`. `into` draws on a figure or subfigure of
your own instead. `cycle` is by default the newest, and `variable` the store's own.
"""

from functools import partial
from typing import Any, Literal

import matplotlib.dates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from calibrator.core.errors import SettingsError
from calibrator.core.hours import Time, format_hour, parse_hour, to_times
from calibrator.core.naming import Names
from calibrator.core.sites import wrapped
from calibrator.report import palette
from calibrator.report.coast import Bounds, outlines
from calibrator.report.raster import Raster, around, field_maps, field_scales, scale_ends, unwrapped
from calibrator.report.series import (
    PARAMETERS,
    chosen_origin,
    fan,
    fan_hours,
    map_caption,
    map_values,
    parameter_history,
    spread_out,
)
from calibrator.report.track_record import HISTOGRAMS, track_record
from calibrator.verify.datasets import (
    RAW,
    Forecasts,
    Observations,
    Observed,
    by_name,
    capacity_of,
    labelled,
    summed_hours,
    variable_of,
)
from calibrator.verify.verification import LEVEL_NAMES

Canvas = Figure | SubFigure
MOST_PIXELS = 1_000_000
MOST_CYCLES = 1000


def plot_fan(
    published: xr.Dataset,
    station: str,
    observations: Observations | None = None,
    *,
    variable: str | None = None,
    cycle: Time | None = None,
    into: Canvas | None = None,
) -> Figure:
    """One station's median, 50% and 90% intervals and raw forecast: this cycle's, and those of the days before."""
    shown = variable_of(published, variable)
    store = labelled(published, [Names.of(shown).quantile])
    if station not in store.get_index("station"):
        raise SettingsError(f"there is no station {station!r}; ids are text, like {store.station.values[0]!r}")
    store, origin = store.sel(station=[station]), _origin(store, cycle)
    hours, summed = fan_hours(origin, store.lead_time.values), summed_hours(store, shown)
    quantiles, raw = (values[:, 0] for values in fan(store, shown, origin, hours))
    figure, [axes] = _panels(into, 1, 1, (8, 3.8))
    for part, strength in ((hours <= origin, 0.6), (hours > origin, 1)):
        _draw_fan(axes, to_times(hours[part]), quantiles[part], raw[part], strength)
    if observations is not None:
        observed = Observed(observations, [station], shown, summed, capacity_of(store, shown)).at(hours)
        axes.plot(to_times(hours), observed, "k.", markersize=4, label="Observed")
    axes.axvline(np.datetime64(60 * origin + 30, "m"), ymax=0.88, color="0.4", linewidth=0.8)  # type: ignore[arg-type]
    axes.set_title(f"{station}: the cycle of {format_hour(origin)} UTC", loc="left", parse_math=False)
    low, high = axes.get_ylim()
    low = low if shown.zero_below is None else 0
    label = shown.long_name.capitalize() + f" in {summed} h" * shown.is_sum
    axes.set(ylabel=f"{label} ({shown.symbol})", ylim=(low, high + 0.15 * (high - low)), xmargin=0)
    _time_axis(axes, "Time (UTC)")
    axes.legend(loc="upper left", ncols=5, frameon=False, columnspacing=1.2)
    return figure


def plot_map(
    published: xr.Dataset, *, variable: str | None = None, cycle: Time | None = None, into: Canvas | None = None
) -> Figure:
    """The stations, coloured by their median averaged over the cycle, or a sum's total.

    Hollow ones have no forecast.
    """
    shown = variable_of(published, variable)
    array = Names.of(shown).mean if shown.is_sum else Names.of(shown).median
    store = labelled(published, (array, "station"))
    origin = _origin(store, cycle)
    values, (title, unit) = map_values(store[array].sel(init_time=origin).compute(), shown), map_caption(shown)
    figure, [axes] = _panels(into, 1, 1, (5.5, 4.2))
    x, y = unwrapped(store.longitude.values), store.latitude.values
    size, scale = np.clip(4000 / len(values), 4, 50), Normalize(*scale_ends([values], shown.zero_below is not None))
    style: dict[str, Any] = {"edgecolors": "0.4", "linewidths": size / 100, "plotnonfinite": True, "zorder": 3}
    dots = axes.scatter(x, y, s=size, c=values, cmap=_colours(palette.ramp_of(shown)), norm=scale, **style)
    _map_axes(axes, f"{title.partition(',')[0]}, {format_hour(origin)} UTC", around(y, x))
    axes.figure.colorbar(dots, ax=axes, label=unit + " of capacity" * shown.has_capacity, shrink=0.8)
    return figure


def plot_field(
    field: xr.Dataset,
    *,
    variable: str | None = None,
    lead: int | None = None,
    cycle: Time | None = None,
    into: Canvas | None = None,
) -> Figure:
    """Any raw forecast, the calibrated median and its margin of error at a lead in hours, by default the longest."""
    shown = variable_of(field, variable)
    titles = field_maps(shown, field.variables)
    store = labelled(field, titles, "the field")
    origin = _origin(store, cycle)
    longest = int(store.lead_time.values.max())
    lead = longest if lead is None else lead
    if lead not in store.get_index("lead_time"):
        raise SettingsError(f"the field has no lead of {lead} h; the longest is {longest} h")
    raster = Raster.of(store.latitude.values, unwrapped(store.longitude.values), MOST_PIXELS)
    pictures = [raster.picture(store[name].sel(init_time=origin, lead_time=lead).values) for name in titles]
    ramps = {"value": palette.ramp_of(shown), "margin": palette.MARGIN}
    figure, panels = _panels(into, 1, len(titles), (4 * len(titles), 3.6))
    maps = zip(panels, titles.values(), pictures, field_scales(pictures, shown), strict=True)
    for axes, title, picture, (ramp, ends) in maps:
        image = axes.imshow(
            picture, _colours(ramps[ramp]), Normalize(*ends), extent=raster.bounds, interpolation="nearest"
        )
        _map_axes(axes, title, raster.bounds)
        axes.figure.colorbar(image, ax=axes, label=shown.symbol, shrink=0.8)
    panels[0].figure.supxlabel(f"{format_hour(origin + lead)} UTC, {lead} h after the origin", fontsize="medium")
    return figure


def plot_skill(
    forecasts: Forecasts, observations: Observations, *, variable: str | None = None, into: Canvas | None = None
) -> Figure:
    """CRPS by lead, for each forecast and any raw one, over all the cycles that they share."""
    record = track_record(forecasts, observations, variable)
    figure, [axes] = _panels(into, 1, 1, (6, 3.8))
    for number, (name, crps) in enumerate(record.crps_by_lead.items()):
        style = {"color": palette.RAW, "label": "Raw forecast"} if name == RAW else _line(number, str(name))
        axes.plot(crps.index, crps, **style)
    axes.set(xlabel="Lead (hours)", ylabel=f"CRPS ({record.unit})", ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 3, 6, 10], integer=True))
    axes.legend(loc="upper left", ncols=4, frameon=False, columnspacing=1.2)
    return figure


def plot_calibration(
    forecasts: Forecasts, observations: Observations, *, variable: str | None = None, into: Canvas | None = None
) -> Figure:
    """For each forecast: the PIT, the observations' ranks among the scenarios, and the ranks of station means."""
    histograms = track_record(forecasts, observations, variable).histograms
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


def plot_reliability(
    forecasts: Forecasts, observations: Observations, *, variable: str | None = None, into: Canvas | None = None
) -> Figure:
    """Readings above the 95% and 99% quantiles by forecast level; and how often any mass at zero came true."""
    record = track_record(forecasts, observations, variable)
    reliability = record.groups("zero_probability")
    figure, panels = _panels(into, 1, 1 + bool(reliability), (5.5 + 4 * bool(reliability), 3.8))
    for number, (name, own) in enumerate(record.groups("level").items()):
        places = [LEVEL_NAMES.index(group) for group in own.index]
        panels[0].plot(places, own.above_95, marker="o", **_line(number, name))
        panels[0].plot(places, own.above_99, marker="o", fillstyle="none", **_line(number, f"_{name}"))
    for share in (0.05, 0.01):
        panels[0].axhline(share, color="k", linestyle="--", linewidth=0.8)
    panels[0].set_xticks(range(len(LEVEL_NAMES)), LEVEL_NAMES)
    panels[0].set(xlabel="Forecasts, from the lowest to the highest", ylim=(0, None))
    panels[0].set_title("Above the 95% (●) and 99% (○) quantiles", loc="left")
    panels[0].legend(frameon=False)
    for number, (name, own) in enumerate(reliability.items()):
        panels[1].plot(own.zero_forecast, own.zero_observed, marker="o", clip_on=False, **_line(number, name))
    if reliability:
        panels[1].axline((0, 0), slope=1, color="k", linestyle="--", linewidth=0.8)
        panels[1].set(xlabel="Forecast probability", ylabel="Share observed", xlim=(0, 1), ylim=(0, 1))
        panels[1].set_title("Reliability of the mass at zero", loc="left")
        panels[1].xaxis.set_major_formatter(PercentFormatter(1))
    for axes in panels:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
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
    if np.isfinite(raw).any():
        axes.plot(times, raw, color=palette.RAW, alpha=strength, label=hidden + "Raw forecast")


def _colours(ramp: tuple[str, ...]) -> LinearSegmentedColormap:
    return LinearSegmentedColormap.from_list("ramp", ramp)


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


def _map_axes(axes: Axes, title: str, bounds: Bounds) -> None:
    found = outlines(bounds)
    for lines, width in ((found.shores, 0.7), (found.borders, 0.4)):
        axes.add_collection(LineCollection(lines, colors="0.3", linewidths=width), autolim=False)
    axes.set(xlim=bounds[:2], ylim=bounds[2:])
    axes.set_title(title, loc="left")
    axes.set_aspect(1 / max(0.1, np.cos(np.radians(np.mean(bounds[2:])))))
    for axis, sides in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(partial(_degrees, sides))


def _degrees(sides: str, value: float, _tick: int) -> str:
    angle = round(wrapped(value), 6)
    return f"{abs(angle):g}°{sides[int(angle < 0)]}"
