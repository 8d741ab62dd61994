"""A fit as NetCDF, in the groups that ArviZ expects and two of our own."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

from calibrator.analysis.fit import Fit
from calibrator.core.hours import format_hour, to_times
from calibrator.engine.forecasts import code_version
from calibrator.models.paper.design import REGRESSORS
from calibrator.models.paper.settings import PARAMETERS

MEANINGS = {
    "lambda": {"long_name": "Box-Cox power"},
    "phi": {"long_name": "decay of the spatial correlation", "units": "km-1"},
    "beta0": {"long_name": "latent variance at the last hour, or its constant term"},
    "beta1": {"long_name": "latent variance for each unit of ensemble variance"},
}


def fit_tree(fit: Fit) -> xr.DataTree:
    case, posterior = fit.case, fit.posterior
    past, future, variable = to_times(case.past.hours), to_times(case.future.hours), case.variable
    accumulation = {"accumulation_hours": case.future.step} if variable.is_sum else {}
    meaning = {"units": variable.units, "standard_name": variable.standard_name, **accumulation}
    draws = {"chain": np.arange(fit.mcmc.chains), "draw": np.arange(fit.mcmc.kept)}
    stations, regressors = {"station": case.sites.ids}, {"regressor": list(REGRESSORS)}
    sampled = {name: (tuple(draws), fit.draws[name], MEANINGS[name]) for name in PARAMETERS if name in fit.draws}
    coefficients = ((*draws, "regressor"), np.array([chain.coefficients for chain in posterior.chains]))
    groups = {
        "posterior": xr.Dataset({**sampled, "coefficients": coefficients}, draws | regressors),
        "posterior_predictive": xr.Dataset(
            {variable.name: ((*draws, "valid_time", "station"), fit.predictive.astype(np.float32), meaning)},
            {**draws, "valid_time": future, **stations},
        ),
        "observed_data": xr.Dataset(
            {variable.name: (("time", "station"), case.past.observed, meaning)}, {"time": past, **stations}
        ),
        "paths": xr.Dataset(
            {
                "coefficient_mean": (("time", "regressor"), posterior.paths.mean(axis=0)),
                "coefficient_sd": (("time", "regressor"), posterior.paths.std(axis=0)),
                "beta0_mean": ("time", np.concatenate([chain.variances for chain in posterior.chains]).mean(axis=0)),
            },
            {"time": past[posterior.window.hours], **regressors},
        ),
        "criteria": xr.Dataset(
            {
                **fit.criteria,
                "rank_counts": ("rank", fit.rank_counts),
                "residual": ("normal", fit.residual_quantiles.to_numpy()),
            },
            {"normal": fit.residual_quantiles.index.to_numpy()},
        ),
    }
    about = {"model": fit.model, "cycle": format_hour(case.origin), "calibrator_version": code_version()}
    acceptance = {"acceptance": [chain.acceptance for chain in posterior.chains]}
    groups["posterior"].attrs = about | fit.mcmc.model_dump() | acceptance
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=about), **groups})


def fit_netcdf(fit: Fit) -> bytes:
    with TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        fit_tree(fit).to_netcdf(path, engine="netcdf4")
        return path.read_bytes()
