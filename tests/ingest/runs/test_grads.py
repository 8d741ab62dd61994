import numpy as np
import pytest

from calibrator.core.errors import InputError
from calibrator.ingest.runs.descriptor import parse_descriptor
from calibrator.ingest.runs.grads import data_files
from tests.ingest.runs.made_up import places
from tests.ingest.runs.reading import assert_right, at_stations, read
from tests.ingest.runs.writing import CONTROL, grads_time, write, write_eta

LEADS = 0, 1, 2


def write_run(folder, options="", control=CONTROL, header=b"", **layout):
    write(folder / "run.bin", header, *(grads_time(lead, **layout) for lead in LEADS))
    return write(folder / "run.ctl", control.format(options=options).encode())


@pytest.mark.parametrize(
    ("options", "layout"),
    [
        ("", {}),
        ("OPTIONS big_endian yrev", {"dtype": ">f4", "flip": True}),
        ("options byteswapped\noptions sequential", {"dtype": ">f4", "sequential": True}),
        ("FILEHEADER 6", {"header": b"header"}),
    ],
)
def test_binary_layouts(tmp_path, options, layout):
    control = write_run(tmp_path, options, **layout)
    for source in (control, tmp_path, tmp_path / "run.bin"):
        assert_right(read(source), LEADS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\n\n"])
def test_descriptors_as_editors_save_them(tmp_path, encoding, line_end):
    control = write_run(tmp_path)
    control.write_bytes(("* previsão\n" + control.read_text().lower()).replace("\n", line_end).encode(encoding))
    assert_right(read(control), LEADS)


def test_a_template_with_a_file_missing(tmp_path):
    control = CONTROL.replace("run.bin", "%iy4%im2%id2/%ih2+%f3_%d1%mc.bin").format(options="options template")
    for lead in (0, 2):
        write(tmp_path / f"20240301/12+00{lead}_1mar.bin", grads_time(lead))
    reading = read(write(tmp_path / "run.ctl", control.encode()))
    assert_right(reading, [0, 2])
    assert at_stations(reading).interpolated.values.tolist() == [False, True, False]


def test_members_follow_one_another(tmp_path):
    control = write_run(tmp_path, "EDEF 2 NAMES control other")
    write(tmp_path / "run.bin", *(grads_time(lead) for lead in (0, 1, 2, 2, 1, 0)))
    speed = read(control).content[0].stations.wind_speed.values
    np.testing.assert_array_equal(speed[..., 1], speed[::-1, :, 0])
    assert (speed[0, :, 0] != speed[0, :, 1]).all()


def test_undefined_values_are_masked(tmp_path):
    control = write_run(tmp_path)
    values = np.fromfile(tmp_path / "run.bin", "<f4").reshape(-1, 9, 10)
    values[:, 0] = -9.99e8
    values.tofile(tmp_path / "run.bin")
    assert [problem.rpartition("stations ")[2] for problem in read(control, places(south=(-23.9, -44))).problems] == [
        "in its masked cells: south"
    ]


def test_a_descriptor_of_grib2_files(tmp_path):
    first, *_ = write_eta(tmp_path, LEADS)
    variables = "high 0,103,100 0,2,2 ** u\nzonal 0,103,10 0,2,2 ** u\nmeridional 0,103,10 0,2,3 ** v\nendvars"
    head = CONTROL.partition("VARS")[0].replace("run.bin", "Eta_ams_08km_2024030112_%y4%m2%d2%h2.grib2")
    control = first.with_name("Eta_ams_08km_2024030112.ctl")
    control.write_text(head.format(options="options template\ndtype grib2") + f"vars 3\n{variables}")
    for source in (control, tmp_path):
        reading = read(source)
        assert_right(reading, LEADS)
        assert not reading.problems


def test_a_cut_off_binary_gives_its_whole_times(tmp_path):
    control = write_run(tmp_path)
    write(tmp_path / "run.bin", grads_time(0), grads_time(1)[:-9])
    reading = read(control)
    assert_right(reading)
    assert "too few for 2 of the times" in reading.problems[0]


@pytest.mark.parametrize(
    ("old", "new", "layout", "said"),
    [
        ("", "", {"dtype": ">f4"}, "big_endian"),
        ("", "", {"sequential": True}, "OPTIONS sequential"),
        ("312 1", "312,5 1", {}, r"line 5: cannot read .* XDEF"),
        ("VARS 4", "VARS 5", {}, "4 variables follow"),
        ("1hr", "1mo", {}, "line 9"),
        ("TITLE", "PDEF 10 9 lcc", {}, "PDEF"),
        ("10M", "2M", {}, r"describes no 10 m wind.*U100M"),
        ("run.bin", "gone.bin", {}, r"U10M and V10M.*gone\.bin"),
        ("XDEF 10", "XDEF 499999", {}, "too few"),
    ],
)
def test_a_wrong_descriptor_is_explained(tmp_path, old, new, layout, said):
    with pytest.raises(InputError, match=said):
        read(write_run(tmp_path, control=CONTROL.replace(old, new), **layout))


@pytest.mark.parametrize(
    ("data", "control", "expected"),
    [
        ("/etc/run.bin", "https://server.invalid/eta/run.ctl?key=1", "https://server.invalid/eta/run.bin?key=1"),
        ("https://other.invalid/run.bin", "/data/run.ctl", "/data/run.bin"),
    ],
)
def test_a_descriptor_cannot_lead_elsewhere(data, control, expected):
    descriptor = parse_descriptor(CONTROL.format(options="").replace("^run.bin", data).encode(), "run.ctl")
    assert list(data_files(descriptor, control, 24)) == [expected]
