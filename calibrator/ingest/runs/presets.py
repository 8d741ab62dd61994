"""Where the free weather models are, and how their files are named."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    address: str
    layouts: tuple[str, ...]  # a run is in any one of them
    run_hours: tuple[int, ...]
    latency_hours: int
    leads: tuple[int, ...]
    parameters: tuple[tuple[str, str], ...] = ()  # where the codes are not standard and no descriptor is found
    members: tuple[str, ...] = ("",)  # what stands for {member}, where each has files of its own
    aloft: str | None = None  # the layout of the winds above 10 m, where they have files of their own


CPTEC = "https://dataserver.cptec.inpe.br/dataserver_modelos/eta"
ECMWF = "https://ecmwf-forecasts.s3.eu-central-1.amazonaws.com"
ECMWF_LEADS = (*range(0, 144, 3), *range(144, 361, 6))


def _ecmwf(stream: str, kind: str) -> str:
    return f"{{start:%Y%m%d/%H}}z/ifs/0p25/{stream}/{{start}}0000-{{lead}}h-{stream}-{kind}.grib2"


PRESETS = {
    "eta-8km": Preset(
        f"{CPTEC}/ams_08km/brutos",
        ("{start:%Y/%m/%d/%H}/Eta_ams_08km_{start}_{valid}.grib2",),
        run_hours=(0, 12),
        latency_hours=7,
        leads=tuple(range(265)),
    ),
    "eta-40km": Preset(
        f"{CPTEC}/ams_40km/brutos",
        ("{start:%Y/%m/%d/%H}/eta_40km_{start}+{valid}.grb",),
        run_hours=(0,),
        latency_hours=7,
        leads=tuple(range(265)),
        parameters=(("wind_u", "9"), ("wind_v", "10")),
    ),
    "gfs": Preset(
        "https://noaa-gfs-bdp-pds.s3.amazonaws.com",
        (
            "gfs.{start:%Y%m%d/%H}/atmos/gfs.t{start:%H}z.pgrb2.0p25.f{lead:03d}",
            "gfs.{start:%Y%m%d/%H}/products/atmos/grib2/0p25/gfs.t{start:%H}z.pres_a.0p25.f{lead:03d}.grib2",  # v17
        ),
        run_hours=(0, 6, 12, 18),
        latency_hours=6,
        leads=(*range(120), *range(120, 385, 3)),
    ),
    "gefs": Preset(
        "https://noaa-gefs-pds.s3.amazonaws.com",
        ("gefs.{start:%Y%m%d/%H}/atmos/pgrb2sp25/ge{member}.t{start:%H}z.pgrb2s.0p25.f{lead:03d}",),
        run_hours=(0, 6, 12, 18),
        latency_hours=7,
        leads=tuple(range(0, 241, 3)),
        members=("c00", *(f"p{number:02d}" for number in range(1, 31))),
        aloft="gefs.{start:%Y%m%d/%H}/atmos/pgrb2bp5/ge{member}.t{start:%H}z.pgrb2b.0p50.f{lead:03d}",
    ),
    # Until May 2026, the short runs of 06 and 18 UTC were in a stream of their own.
    "ecmwf": Preset(ECMWF, (_ecmwf("oper", "fc"), _ecmwf("scda", "fc")), (0, 12), latency_hours=8, leads=ECMWF_LEADS),
    "ecmwf-ens": Preset(ECMWF, (_ecmwf("enfo", "ef"),), (0, 12), latency_hours=9, leads=ECMWF_LEADS),
}
