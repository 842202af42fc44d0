import numpy as np
import phasestep as ps
import pytest

FRAMES = np.random.default_rng(0).integers(0, 16000, (4, 9, 12)) / 4


def table(frame, delimiter=",", spell="{:g}".format, before="", after=""):
    rows = (delimiter.join(map(spell, row)) for row in frame)
    return "".join(f"{before.format(n)}{row}{after}\n" for n, row in enumerate(rows))


def comma(value):
    return f"{value:g}".replace(".", ",")


def numbers(template, delimiter=","):
    return delimiter.join(map(template.format, range(12))) + "\n"


LAYOUTS = {
    "csv": table,
    "savetxt": lambda f: "# exposure 10 ms\n" + table(f, " ", "{:.18e}".format),
    "aligned": lambda f: table(f, "", "{:10.2f}".format),
    "tabs": lambda f: table(f, "\t", after="\t").replace("\n", "\r\n"),
    "decimal commas": lambda f: table(f, ";", comma),
    "decimal commas and spaces": lambda f: table(f, " ", comma),
    "quoted": lambda f: table(f, ",", lambda value: f'"{comma(value)}"'),
    "thousands": lambda f: table(f, "\t", "{:,.2f}".format),
    "titles": lambda f: "Camera 2, 2024-05-01\nSize,12,9\n\n" + table(f) + "\nEnd of data\n",
    "size": lambda f: "12 9\n" + table(f, " "),
    "pandas": lambda f: "," + numbers("{}") + table(f, before="{},"),
    "pandas without index": lambda f: numbers("{}") + table(f),
    "R": lambda f: '"",' + numbers('"V{}"') + table(f, before='"{}",'),
    "ImageJ": lambda f: " \t" + numbers("X{}", "\t") + table(f, "\t", before="Y{}\t"),
    "coordinates": lambda f: "y\\x;" + numbers("{}.5", ";") + table(f, ";", before="{}.5;"),
    "margins": lambda f: ",,\n" + table(f, before=",", after=",,"),
    "blank lines": lambda f: table(f, after="\n"),
}


def save(folder, texts, encoding="utf-8"):
    for number, text in enumerate(texts, 8):
        (folder / f"frame{number}.csv").write_bytes(text.encode(encoding))
    return folder


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_layouts(tmp_path, layout, encoding):
    save(tmp_path, map(LAYOUTS[layout], FRAMES), encoding)
    (tmp_path / "shifts.csv").write_text("n,V,shift,std\n" + "1,0.5,90,0.1\n" * 4)
    (tmp_path / "notes.txt").write_text("4 frames at 633 nm")
    np.testing.assert_array_equal(ps.io.read_frames(tmp_path), FRAMES, strict=True)


@pytest.mark.parametrize("between", ["\n", "# next\n", "Frame 2\n"])
def test_matrices_in_one_file_are_a_stack(tmp_path, between):
    save(tmp_path, [between.join(map(table, FRAMES))])
    np.testing.assert_array_equal(ps.io.read_frames(tmp_path / "frame8.csv"), FRAMES)


@pytest.mark.parametrize("mark", ["", "NaN", "#N/A", "#DIV/0!"])
@pytest.mark.parametrize("place", [(0, 0), (4, 5), (8, 11)])
def test_missing_pixels(tmp_path, mark, place):
    frames = FRAMES.copy()
    frames[:, *place] = np.nan
    save(tmp_path, (table(frame).replace("nan", mark) for frame in frames))
    np.testing.assert_array_equal(ps.io.read_frames(tmp_path), frames)


@pytest.mark.parametrize("row", [0, 4, 8])
@pytest.mark.parametrize("spoil", [lambda line: line[:40], lambda line: "1O" + line])
def test_a_spoilt_row_is_named(tmp_path, row, spoil):
    lines = table(FRAMES[0]).splitlines()
    lines[row] = spoil(lines[row])
    save(tmp_path, [*map(table, FRAMES), "\n".join(lines)])
    with pytest.raises(ValueError, match=r"frame12\.csv"):
        ps.io.read_frames(tmp_path)


def test_limits(tmp_path):
    for size, message in [(3 << 28, "134,217,728"), (2 << 30, "1 GiB")]:
        with open(tmp_path / "frame.txt", "w") as file:
            file.write(("1 " * 999 + "\n") * 200)
            file.truncate(size)
        with pytest.raises(ValueError, match=f"limit of {message}"):
            ps.io.open_frames(tmp_path / "frame.txt")
