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


def data_frame(frame, spell):
    return "\t" + "\t".join(map(str, range(128))) + "\n" + table(frame, "\t", spell, "{}\t")


THOUSANDTHS = np.random.default_rng(1).integers(1000, 255_000, (3, 128, 128)) / 1000


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("one_dark_pixel", [False, True])
def test_three_decimals_beside_an_index(tmp_path, mark, one_dark_pixel):
    frames = THOUSANDTHS.copy()
    frames[1, 5, 5] *= not one_dark_pixel
    save(tmp_path, (data_frame(frame, "{:.3f}".format).replace(".", mark) for frame in frames))
    np.testing.assert_array_equal(ps.io.read_frames(tmp_path), frames)


@pytest.mark.parametrize("separator", ",.' ")
@pytest.mark.parametrize("kept_bytes", [0, 1 << 20])
def test_thousands_are_decided_for_the_whole_series(tmp_path, monkeypatch, separator, kept_bytes):
    """Only the darker frames show that the mark is no decimal one."""
    monkeypatch.setattr("phasestep.io._formats.text_frames._KEPT_BYTES", kept_bytes)
    frames = FRAMES.astype(int) // 5 + np.array([1000, 500, 100, 2000])[:, None, None]
    save(tmp_path, (table(f, "\t", "{:,}".format).replace(",", separator) for f in frames))
    np.testing.assert_array_equal(ps.io.read_frames(tmp_path), frames)


def test_frames_that_each_show_their_mark_may_differ(tmp_path):
    save(tmp_path, [table(FRAMES[0], ";", comma), *map(table, FRAMES[1:])])
    np.testing.assert_array_equal(ps.io.read_frames(tmp_path), FRAMES)


@pytest.mark.parametrize("other", ["{:.3f}", "{:.2f}", "{:.0f}"])
def test_a_mark_that_the_series_leaves_in_doubt_is_refused(tmp_path, other):
    first, *rest = THOUSANDTHS + 10
    odd = data_frame(first, "{:.3f}".format).replace(".", ",")
    save(tmp_path, [odd, *(data_frame(frame, other.format) for frame in rest)])
    with pytest.raises(ValueError, match=r"frame8\.csv, ',' .* decimal mark or group thousands"):
        ps.io.read_frames(tmp_path)


def test_two_decimal_marks_in_one_frame_are_refused(tmp_path):
    save(tmp_path, (table(frame, ";").replace(".", ",", 3) for frame in FRAMES))
    with pytest.raises(ValueError, match="mixes decimal points and commas"):
        ps.io.read_frames(tmp_path)
