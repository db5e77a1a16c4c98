"""CSV and Touchstone measurements."""

import numpy as np
import pytest
from gnuradio.fddcsi.files.measurement import read_measurement
from support.measurements import CARRIER, SPACING, assert_holds, channel, frequencies

H, F = channel(12, 2), frequencies(12)
BAND = {"carrier": CARRIER, "subcarrier_spacing": SPACING}


def table(header, row):
    """`row` gives the cells for tone k."""
    return "\n".join([header, *(",".join(map(str, row(k))) for k in range(12)), ""]).lstrip()


def parts(values):
    return [part for value in values for part in (value.real, value.imag)]


def literal(value, form="{:.8f}{:+.8f}j"):
    return form.format(value.real, value.imag)


def read(tmp_path, text, name="a.csv", encoding="utf-8", **options):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_measurement(tmp_path / name, **options)


WIDE = table("frequency_hz,re0,im0,re1,im1", lambda k: [F[k], *parts(H[k])])
LITERALS = table("Frequency (Hz),left,right", lambda k: [F[k], *map(literal, H[k])])
LONG = "frequency_hz,antenna,real,imag\n" + "".join(
    f"{F[k]},{m + 1},{H[k, m].real},{H[k, m].imag}\n" for m in (1, 0) for k in range(12)
)
LAYOUTS = {
    "wide": WIDE,
    "long": LONG,
    "literals": LITERALS,
    "matlab": LITERALS.replace("j", "i"),
    "spaced": table("f,a,b", lambda k: [F[k], *(literal(v, "{} + {}i") for v in H[k])]),
    "numpy": table("# f,a,b", lambda k: [F[k], *(literal(v, " ({}+{}j)") for v in H[k])]),
    "headerless": LITERALS.partition("\n")[2],
    "shuffled": table(
        "Im(rx10),rx2 real,freq/GHz,Re(rx10),rx2 imag",
        lambda k: [H[k, 1].imag, H[k, 0].real, F[k] / 1e9, H[k, 1].real, H[k, 0].imag],
    ),
    "repeated names": WIDE.replace("re0,im0,re1,im1", "I,Q,I,Q"),
    "polar": table(
        "Freq(MHz),S21(DB),S21(DEG),S31 magnitude,S31 phase [rad]",
        lambda k: [
            *(F[k] / 1e6, 20 * np.log10(abs(H[k, 0])), np.angle(H[k, 0], deg=True)),
            *(abs(H[k, 1]), np.angle(H[k, 1])),
        ],
    ),
    "units row": table("freq,re0,im0,re1,im1\nGHz,,,,", lambda k: [F[k] / 1e9, *parts(H[k])]),
    "quantities": table("freq,h0,h1", lambda k: [f"{F[k] / 1e9} GHz", *map(literal, H[k])]),
    "settings": table(
        "center_freq_hz,3.5 GHz\n# subcarrier_spacing_hz = 312.5k\nsubcarrier,h0,h1",
        lambda k: [k - 6, *map(literal, H[k])],
    ),
    "extra column": table("f,h0,h1,remark", lambda k: [F[k], *map(literal, H[k]), "ok" * (k % 2)]),
}
SAVED = {
    "plain": lambda text: text,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "declared separator": lambda text: "sep=;\r\n" + text.replace(",", ";").replace("\n", "\r\n"),
    "tabs": lambda text: text.replace(",", "\t"),
    "title and empty rows": lambda text: "Lab 3, run 7\n,,\n\n" + text + ",,,\n\nEND\n",
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "typographic minus": lambda text: text.replace("-", "−"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_it_was_saved(tmp_path, layout, saved):
    assert_holds(read(tmp_path, SAVED[saved](LAYOUTS[layout]), encoding="utf-16"), H)


def test_quotes_spaces_and_grouped_thousands(tmp_path):
    grouped = table("f,re0,im0,re1,im1", lambda k: [f'"{F[k]:,.0f}"', *parts(H[k])])
    assert_holds(read(tmp_path, grouped), H)
    assert_holds(read(tmp_path, WIDE.replace(",", "   "), "a.txt"), H)


def test_tables_without_frequencies(tmp_path):
    bare = table("", lambda k: map(literal, H[k]))
    assert_holds(read(tmp_path, bare, **BAND), H)
    assert_holds(read(tmp_path, table(",0,1", lambda k: [k, *map(literal, H[k])]), **BAND), H)
    turned = "\n".join(",".join(map(literal, antenna)) for antenna in H.T)
    assert_holds(read(tmp_path, turned, axes="antenna,subcarrier", **BAND), H)
    assert_holds(read(tmp_path, table("", lambda k: [literal(H[k, 0])]), **BAND), H[:, :1])
    real = table("", lambda k: parts(H[k]))
    assert_holds(read(tmp_path, real, columns="re,im,...", **BAND), H)


def test_snapshots_and_null_tones(tmp_path):
    lines = ["snapshot,freq,re0,im0,re1,im1"]
    expected = np.stack([H, 2 * H])
    for k in [*range(5), *range(6, 12)]:
        for snapshot in (1, 0):
            cells = {0: [""] * 4, 11: ["NaN"] * 4}.get(k, parts(expected[snapshot, k]))
            lines.append(",".join(map(str, [snapshot, F[k], *cells])))
    expected[:, [0, 5, 11]] = 0
    assert_holds(read(tmp_path, "\n".join(lines)), expected)


@pytest.mark.parametrize(
    "text, message",
    [
        (WIDE.partition("\n")[2], "--columns"),
        (WIDE.replace("im1", "imz1"), r"column 4 \('re1'\) lacks the other half"),
        (WIDE.replace("frequency_hz", "frequncy"), "nearest known name is 'frequency'"),
        (LONG.replace("antenna", "antena"), "lines 2 and 14 .* nearest known name is 'antenna'"),
        (LONG.rsplit("\n", 2)[0], "1 of 2 antennas"),
        (WIDE[:-30], "line 13 has 4 cells"),
        (WIDE.replace(str(H[3, 1].real), "O.5"), "line 5, column 4: cannot read 'O.5'"),
        (WIDE.replace(str(H[0, 1].real), "about 1"), "line 2, column 4"),
        (WIDE.replace(str(F[0]), "#DIV/0!"), "line 2, column 1"),
        (WIDE.replace(str(H[3, 1].real), "(0.5)"), "line 5, column 4"),
        (LITERALS.partition("\n")[2].replace(str(F[0]), "x"), "line 1, column 1"),
        (WIDE + "Total,1,2,3,4\n", "line 14"),
        (table("f,mag,phase", lambda k: [F[k], 1, k]), "degrees or radians"),
        (table("f,re,im", lambda k: [f"{F[k]:.2E}", 1, k]), "all their digits"),
        ("tone;re;im\n0;1,250;2,500\n1;3,125;1\n", "--decimal"),
        ("tone;re;im\n0;1,25;2.5\n1;3;1\n", "mixes decimal"),
        ("Dear colleague,\nhere is the data.\n", "not a table of numbers"),
        ("", "empty"),
        (" \n\n", "not a table of numbers"),
        (WIDE.replace("frequency_hz", "frequency_ghz"), "--frequency-unit"),
        (table("f (Hz),re,im", lambda k: [F[k] / 1e9, 1, k]), "--frequency-unit"),
    ],
)
def test_an_unclear_table_names_the_place_and_the_cure(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def touchstone(options, row):
    return f"! at 23 °C\n{options}\n" + table("", row).replace(",", " ")


TWO_PORT = touchstone("# Hz S RI R 50", lambda k: [F[k], *parts([0.1, H[k, 0], H[k, 1], 0.2])])
VERSION_2 = """[Version] 2.0
# GHz S RI R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 12
[Reference]
50 50
[Network Data]"""


@pytest.mark.parametrize(
    "name, text",
    [
        ("a.s2p", TWO_PORT),
        ("A.S2P", TWO_PORT.replace(".", ",").replace("\n", "\r\n")),
        ("a.s2p", TWO_PORT + "1e9 1.5 0.3 40 0.2\n2e9 1.6 0.3 45 0.2\n"),
        ("a.s1p", touchstone("#", lambda k: [F[k] / 1e9, abs(H[k, 0]), np.angle(H[k, 0], 1)])),
        (
            "a.s1p",
            touchstone(
                "# R 50 DB MHz",
                lambda k: [F[k] / 1e6, 20 * np.log10(abs(H[k, 0])), np.angle(H[k, 0], 1)],
            ),
        ),
        (
            "a.ts",
            touchstone(VERSION_2, lambda k: [F[k] / 1e9, *parts([0, 9, H[k, 0], 0])]) + "[End]",
        ),
    ],
)
def test_touchstone_gives_the_transmission(tmp_path, name, text):
    assert_holds(read(tmp_path, text, name, encoding="cp1252"), H[:, :1])


def test_touchstone_arrays_are_ports_or_files(tmp_path):
    def matrix(k):
        return [
            F[k],
            *parts([0, 7, 7]),
            "\n",
            *parts([H[k, 0], 0, 0]),
            "\n",
            *parts([H[k, 1], 0, 0]),
        ]

    text = touchstone("# Hz S RI R 50", matrix)
    with pytest.raises(ValueError, match="--key S21,S31"):
        read(tmp_path, text, "a.s3p")
    assert_holds(read(tmp_path, text, "a.s3p", key="S21,S31"), H)
    for m in (0, 1):
        (tmp_path / f"{m}.s1p").write_text(
            touchstone("# Hz RI", lambda k, m=m: [F[k], *parts(H[k, [m]])])
        )
    assert_holds(read_measurement([tmp_path / "0.s1p", tmp_path / "1.s1p"]), H)
    (tmp_path / "1.s1p").write_text(touchstone("# Hz RI", lambda k: [2 * F[k], 1, 0]))
    with pytest.raises(ValueError, match=r"1\.s1p: its frequencies or snapshots differ"):
        read_measurement([tmp_path / "0.s1p", tmp_path / "1.s1p"])


@pytest.mark.parametrize(
    "name, text, message",
    [
        ("a.s2p", TWO_PORT[:-30], "cut short"),
        ("a.s999p", TWO_PORT, "whole 999-port"),
        ("a.s2p", TWO_PORT.replace(" S ", " Z "), "Z-parameters"),
        ("a.s2p", TWO_PORT.replace("Hz", "THz"), "unknown word"),
        ("a.s2p", TWO_PORT.replace("0.2", "x", 1), "line 3"),
        ("a.s2p", TWO_PORT.replace("# Hz S RI R 50", ""), "no option line"),
    ],
)
def test_bad_touchstone_is_named(tmp_path, name, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text, name)
