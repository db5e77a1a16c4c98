"""Tables as network analysers write them."""

import numpy as np
import pytest
from gnuradio.fddcsi.files import read_measurement
from support.measurements import assert_holds, channel, frequencies

H, F = channel(65, 2), frequencies(65)
REFLECTION = 0.3 * np.exp(-0.1j * np.arange(65))
S = {"S21": H[:, 0], "S12": 0.9 * H[:, 0], "S31": H[:, 1], "S32": -H[:, 1], "S13": H[:, 1] / 2}
S |= {"S11": REFLECTION, "S22": -REFLECTION}
FORMS = {
    "re": np.real,
    "im": np.imag,
    "lin": abs,
    "db": lambda h: 20 * np.log10(abs(h)),
    "deg": lambda h: np.angle(h, deg=True),
    "rad": np.angle,
}


def table(columns, separator=","):
    rows = zip(*(values for _, values in columns), strict=True)
    lines = [[name for name, _ in columns], *(map(str, row) for row in rows)]
    return "".join(separator.join(line) + "\n" for line in lines)


def traces(names, frequency=F, first="Freq(Hz)", **titles):
    """`titles` give each form's heading, in which {0} is the S-parameter and {1} its number."""
    titles = titles or {"db": "{0}(DB)", "deg": "{0}(DEG)"}
    return [(first, frequency)] + [
        (title.format(name, number), FORMS[form](S[name]))
        for number, name in enumerate(names.split(), 1)
        for form, title in titles.items()
    ]


def keysight(*channels):
    blocks = (f"BEGIN CH{n}_DATA\n{table(each)}END\n\n" for n, each in enumerate(channels, 1))
    return "!CSV A.01.01\n!Date: Monday, March 03, 2025 10:15:00\n\n" + "".join(blocks)


def anritsu(names, stated, last=F, **titles):
    columns = [("PNT", range(1, 66))]
    for number, name in enumerate(names.split(), 1):
        own = {form: title.format(number) for form, title in titles.items()}
        frequency = last if name == names.split()[-1] else F
        columns += traces(name, frequency / 1e9, f"FREQ{number}.GHZ", **own)
    return f"MS4644B\n!CHANNEL: CH.1\n!PARAMETER:,{stated}\n!IF.BANDWIDTH: 1KHZ\n" + table(columns)


def rohde(columns):
    return "# Version 1.00\n#\n" + table(columns, ";").replace("\n", ";\n")


def read(tmp_path, text, name="a.csv", **options):
    (tmp_path / name).write_bytes(text.encode("cp1252"))
    return read_measurement(tmp_path / name, **options)


RI = {"re": "REAL{}", "im": "IMAG{}"}
TWO_PORT = "S11 S12 S21 S22"
READ = {
    "two ports": (keysight(traces(TWO_PORT)), None, "S21"),
    "a key": (keysight(traces(TWO_PORT)), "s22, S12", "S22 S12"),
    "a reflection alone": (keysight(traces("S11")), None, "S11"),
    "one source": (keysight(traces("S31 S11 S13 S21")), None, "S21 S31"),
    "displayed": (keysight(traces("S21", db="{} Log Mag(dB)", deg="{} Phase(°)")), None, "S21"),
    "linear": (keysight(traces("S21", lin="{} Lin Mag(U)", deg="{} Phase(Â°)")), None, "S21"),
    "half a reflection": (keysight(traces("S21") + traces("S11")[1:2]), None, "S21"),
    "two channels": (keysight(traces("S21"), traces("S31")), None, "S21 S31"),
    "remarks": (keysight(traces("S21"), traces("S31")).replace("A\n", "A,ok\n"), None, "S21 S31"),
    "one of two sweeps": (keysight(traces("S11", F / 2), traces("S21")), None, "S21"),
    "a channel by name": (keysight(traces("S21", F / 2), traces("S21")), "CH2", "S21"),
    "anritsu": (
        anritsu(TWO_PORT, "S11,S12,S21,S22", db="LOGMAG{}", deg="PHASE{}.DEG"),
        None,
        "S21",
    ),
    "anritsu, bare phase": (anritsu("S21", "S21", db="LOGMAG{}", deg="PHASE{}"), None, "S21"),
    "anritsu, unnamed": (anritsu("S21 S31", "S21", **RI), None, "S21 S31"),
    "anritsu, by number": (anritsu("S21 S31", "", F / 2, **RI), "trace1", "S21"),
    "rohde": (rohde(traces("S11 S21", re="re:Trc{1}_{0}", im="im:Trc{1}_{0}")), None, "S21"),
    "rohde, a trace a half": (
        rohde(traces("S21", db="db:Trc1_{}", deg="ang:Trc2_{}")),
        None,
        "S21",
    ),
    "librevna": (table(traces(TWO_PORT, re="{}_Real", im="{}_Imaginary")), None, "S21"),
    "bare radians": (table(traces("S21", lin="amplitude", rad="phase")), None, "S21"),
}


@pytest.mark.parametrize("case", READ)
def test_the_right_traces_are_the_antennas(tmp_path, case):
    text, key, expected = READ[case]
    result = read(tmp_path, text, key=key)
    assert_holds(result, np.stack([S[name] for name in expected.split()], axis=1))
    assert not any("ignored" in note for note in result.notes)


@pytest.mark.parametrize(
    "text, key, message",
    [
        (keysight(traces("S21 S31 S32")), None, "--key S21,S31"),
        (keysight(traces("S11 S22")), None, "--key S11,S22"),
        (keysight(traces("S21"), traces("S21")), None, r"--key CH1\.S21,CH2\.S21"),
        (keysight(traces("S21"), traces("S21")), "S21", "fits several"),
        (keysight(traces(TWO_PORT)), "S31", "none of its traces: S11, S12, S21, S22"),
        (keysight(traces("S21"), traces("S31", F + 1e6)), None, "CH1 and CH2 differ"),
        (anritsu("S21 S31", "S21,S31", F + 1e6, **RI), None, "FREQ2.GHZ.* differ"),
        (table(traces("S21", db="{}_Magnitude", deg="{} (deg)")), None, "negative.* in dB"),
    ],
    ids=range(8),
)
def test_unclear_traces_are_asked_about(tmp_path, text, key, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text, key=key)


def test_what_was_chosen_or_doubted_is_noted(tmp_path):
    assert "S21 is the channel" in read(tmp_path, READ["two ports"][0]).notes[0]
    assert "trace1, trace2 are taken as" in read(tmp_path, READ["anritsu, unnamed"][0]).notes[0]
    assert "taken to be in radians" in read(tmp_path, READ["bare radians"][0]).notes[0]
    receivers = keysight(traces("S21 S31", re="b{1}(REAL)", im="b{1}(IMAG)"))
    assert "b1, b2 are taken as" in read(tmp_path, receivers).notes[0]
    mislabelled = table(traces("S21", lin="mag", rad="phase (deg)"))
    assert "wraps as radians" in read(tmp_path, mislabelled).notes[0]


def touchstone(form, columns):
    return f"# Hz S {form} R 50\n" + table(columns, " ").partition("\n")[2]


@pytest.mark.parametrize("start, count", [(0, 65), (0, 64), (9e3, 65)])
@pytest.mark.parametrize("name", ["a.s1p", "a.csv"])
def test_a_sweep_from_dc_is_absolute(tmp_path, name, start, count):
    sweep = start + 1e6 * np.arange(count)
    columns = [(title, values[:count]) for title, values in traces("S21", sweep)]
    result = read(tmp_path, touchstone("DB", columns) if "s1p" in name else table(columns), name)
    np.testing.assert_allclose(result.frequencies[:count], sweep, atol=1e-3)
    np.testing.assert_allclose(result.h[0, :count, 0], H[:count, 0], atol=1e-6)
    assert result.link().uplink_mask.sum() == count


def test_decibels_under_a_linear_option_line_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"negative.* in dB"):
        read(tmp_path, touchstone("MA", traces("S21")), "a.s1p")


@pytest.mark.parametrize(
    "numbers, warning",
    [
        (["1", "10", "11", "2"], "not in the order"),
        (["-10", "-20", "0", "10"], "not in the order"),
        (["1", "2", "4"], "is an antenna missing"),
        (["8", "9", "10", "11"], None),
        (["1.0", "0.5", "0.0", "-0.5"], None),
    ],
)
def test_the_order_of_a_virtual_arrays_files(tmp_path, numbers, warning):
    paths = [tmp_path / f"run3_pos{number}.s1p" for number in numbers]
    for path in paths:
        path.write_text(touchstone("DB", traces("S21")))
    notes = [note for note in read_measurement(paths).notes if "numbers" in note]
    assert [warning in note for note in notes] == [True] * bool(warning)
    with pytest.raises(ValueError, match="given twice"):
        read_measurement([*paths, paths[0]])
