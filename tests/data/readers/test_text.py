"""CSV as people save it gives the clean result, or a message that names the cause."""

import numpy as np
import pytest

from laden import InputError
from laden.data.readers._field import FileSettings
from laden.data.readers._grid import even_step
from laden.data.readers._reading import read_files

T, X = 0.025 * np.arange(12), 0.125 * np.arange(8)
U = np.round(1.7 * np.sin(2 * np.pi * (X - T[:, None])) + T[:, None] + 0.01, 6)
LONG = "t,x,u\n" + "".join(f"{t:.3f},{x:.3f},{U[i, j]}\n" for i, t in enumerate(T) for j, x in enumerate(X))
MATRIX = "".join(",".join(map(str, row)) + "\n" for row in U)
LABELLED = f"t\\x,{','.join(map(str, X))}\n" + "".join(
    f"{t:.3f},{row}\n" for t, row in zip(T, MATRIX.split(), strict=True)
)

SAVED = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "Windows": lambda text: ("Messung ü\n" + text).replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: f"sep=,\nRun 7, 2024-01-02\ndt,0.025\n\n{text}".encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "quotes": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.split()).encode(),
    "trailing delimiter": lambda text: text.replace("\n", ",\n").encode(),
    "typographic minus": lambda text: text.replace("-", "\u2212").encode(),
    "footnote": lambda text: f"{text}\nExported by the solver\n".encode(),
}


@pytest.fixture
def read(tmp_path):
    def run(content, **settings):
        (tmp_path / "u.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_files(FileSettings(str(tmp_path / "u.csv"), **settings))

    return run


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("text", [LONG, MATRIX, LABELLED], ids=["long", "matrix", "labelled"])
def test_ways_of_saving(read, text, way):
    reading = read(SAVED[way](text))
    np.testing.assert_array_equal(reading.trajectories, U[None, :, :, None])
    assert (reading.dt, reading.dx) == ((None, None) if text is MATRIX else (0.025, 0.125))


def numbered(text):
    header, *lines = text.split()
    return "\n".join([f",{header}", *(f"{i},{line}" for i, line in enumerate(lines))])


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (LONG.replace("t,x,u", "Time (s),Position [m],Height"), {}),
        (LONG.replace("t,x,u", "# t x u"), {}),
        ("\n".join([LONG.split()[0], *LONG.split()[:0:-1]]), {}),
        (numbered(LONG), {}),
        (LONG.replace("t,x,u\n", ""), {"axes": "tx"}),
        (numbered("0,1,2,3,4,5,6,7\n" + MATRIX), {}),
        ("0,1,2,3,4,5,6,7\n" + MATRIX, {}),
        ("a,b,c,d,e,f,g,h\n" + MATRIX, {}),
        (LABELLED.split("\n", 1)[1], {"labels": "column"}),
        ("".join(",".join(map(str, row)) + "\n" for row in U.T), {"axes": "xt"}),
    ],
)
def test_layouts(read, text, settings):
    np.testing.assert_array_equal(read(text, **settings).trajectories, U[None, :, :, None])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("t,x,u\n", "no rows of numbers"),
        (LONG + LONG.split()[5], "2 rows for t = 0, x = 0.5"),
        (LONG.rsplit("\n", 2)[0], "no row for t = 0.275, x = 0.875"),
        (LABELLED.replace("\n0.275,", "\n0.250,"), "t repeats"),
        (LONG.replace("t,x,u\n", ""), "data.axes"),
        (LONG.replace(",0.01\n", ",(0.01)\n"), r"line 2 has '\(0.01\)'"),
        (MATRIX + "1.5,2.5", "line 13 has 2 values"),
        ("\n".join(MATRIX.split()[:8]), "ambiguous.*data.axes"),
        (LABELLED.split("\n", 1)[1], "data.labels=column"),
        ("1,234;2,345;3,456;1,000\n" * 5, "data.decimal"),
    ],
)
def test_doubts_are_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("step", [0.025, 1 / 64, 1 / 199, np.pi / 400])
@pytest.mark.parametrize(
    "spoil", [np.float32, lambda v: v.round(3), lambda v: np.array([float(f"{x:.4g}") for x in v])]
)
def test_rounded_coordinates_give_the_step_but_a_gap_does_not(step, spoil):
    values = spoil(step * np.arange(200))
    assert even_step(values) == pytest.approx(step, rel=1e-4 if step == np.pi / 400 else 1e-7)
    assert even_step(np.delete(values, 90)) is None
