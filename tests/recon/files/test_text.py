import contextlib
import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from recon.core.errors import InputError
from recon.files import write_time_curves
from recon.files.tables import read_table
from recon.files.text import printable, read_text
from tests.support.foreign_files import seeded

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Größe 1.CSV"


def table_of(path, text):
    path.write_bytes(text.encode())
    return read_table(path)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(path, encoding, line_end):
    text = 'name = "Gefäß, 5 µl, 3 €"\nrate = 2\n'
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(path) == text


def test_text_that_is_cut_short_or_binary(path):
    path.write_bytes("a = 1".encode("utf-16")[:-1])
    with pytest.raises(InputError, match="cut short"):
        read_text(path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="not a text file"):
        read_text(path)


@pytest.mark.slow
@seeded(150)
@given(
    values=arrays.arrays(float, arrays.array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e9, 1e9)),
    style=st.sampled_from(
        [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", "."), (" ", ",")]
    ),
    form=st.sampled_from(["{:.17e}", "{:+.17E}", '"{:.17e}"']),
    title=st.sampled_from(["", "Messung vom 3.5.2024; Spule 2, links\n\n", "# 1 2 3\n"]),
    trailing=st.booleans(),
    encoding=st.sampled_from(ENCODINGS),
)
def test_tables_come_back_however_they_were_saved(path, values, style, form, title, trailing, encoding):
    separator, mark = style
    if values.shape[1] == 1 and separator in " \t":
        mark = "."  # One column of "1,5" cannot be told from two.
    names = tuple(f"col{number}" for number in range(values.shape[1]))
    rows = [names, *([form.format(value).replace(".", mark) for value in row] for row in values)]
    trailing = trailing or values.shape[1] == 1
    lines = [separator.join(row) + separator * trailing for row in rows]
    path.write_bytes((title + "\r\n\r\n".join(lines) + f"\r\n{separator}\r\n").encode(encoding))
    table = read_table(path)
    assert (table.values.tolist(), table.names) == (values.tolist(), names)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("sep=;\n1,5;2\n3;4,25", [[1.5, 2], [3, 4.25]]),
        ('"1,5","2"\n"3","4,25"', [[1.5, 2], [3, 4.25]]),
        ("Spannung\n1,5\n2\n-0,25", [[1.5], [2], [-0.25]]),
        (",,\n,1,\u22122\n,3,4", [[1, -2], [3, 4]]),
        ("Points,2,\nBEGIN\nf,a,b\n1,2,3\n4,5,6\nEND\n", [[1, 2, 3], [4, 5, 6]]),
        ("2024-05-03\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("1+2i,3\n-4.5j, (1e1-1e-1j)", [[1 + 2j, 3], [-4.5j, 10 - 0.1j]]),
    ],
)
def test_tables_from_spreadsheets_and_instruments(path, text, values):
    assert table_of(path, text).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,x\n5,6", "line 2: 'x' is not a number"),
        ("1,2,3O\n4,5,6", "line 1: '3O' is not a number"),
        ("1,#N/A\n4,5", "line 1: '#N/A' is not a number"),
        ("1,2\n#N/A,3\n4,5", "line 2: '#N/A' is not a number"),
        ("n/a,2,3\n4,5,6", "line 1: 'n/a' is not a number"),
        ("f,u\n1 Hz,2\n3 Hz,4", "'3 Hz' is not a number"),
        ("1,2\n3,4\n5", "line 3 has 1 numbers"),
        ("1,2,3\n4,,6\n7,8,9", "line 2"),
        ("1,2\nNaN,4", "line 2 has a NaN"),
        ("1.234;5\n2.500;6", "thousands separator"),
        ('"1,234",5\n"2,500",6', "thousands separator"),
        ("1.234;5,5", "one decimal mark"),
        ("1.234,5;6", "line 1"),
        ("a,b\n", "no table"),
    ],
)
def test_doubtful_tables_are_refused(path, text, message):
    with pytest.raises(InputError, match=message):
        table_of(path, text)


@seeded(300)
@given(st.one_of(st.binary(), st.text('0123.,;-+eij() \t\n"x#|').map(str.encode)))
def test_any_bytes_give_a_table_or_a_message(path, content):
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        values = read_table(path).values
        assert values.ndim == 2
        assert np.isfinite(values).all()


def test_nothing_printable_steers_a_terminal():
    assert printable("\x1b[2J[red]ä\u202e\x9b\r\n\tx\r") == "\\x1b[2J[red]ä\\u202e\\x9b\n\tx\\r"


@seeded(100)
@given(st.text('=+-@a1;,"\t\r\n \uff1d', max_size=8))
def test_no_label_becomes_a_formula(path, label):
    write_time_curves(path, [0.0], {label: [1.0]})
    heading = path.read_text("utf-8-sig").splitlines()[0]
    for separator in ",;\t":
        for cell in next(csv.reader([heading], delimiter=separator)):
            assert not cell.lstrip(' "').startswith(tuple("=+-@\uff1d"))


def test_time_curves_come_back(path):
    write_time_curves(path, [0, 0.1], {"Gefäß, links": [-1 / 3, 2], "=1+1": np.float32([4, 5])})
    table = read_table(path)
    assert table.names == ("time_s", "Gefäß, links", "'=1+1")
    assert table.values.tolist() == [[0, -1 / 3, 4], [0.1, 2, 5]]


@pytest.mark.parametrize(
    ("text", "encoding", "warns"),
    [("Größe in µT", "cp1252", False), ("Лаборатория", "utf-8", False), ("Лаборатория", "cp1251", True)],
)
def test_another_code_page_draws_a_warning(tmp_path, caplog, text, encoding, warns):
    (tmp_path / "notes.txt").write_bytes(f"title\n{text}".encode(encoding))
    read_text(tmp_path / "notes.txt")
    assert ("line 2" in caplog.text) == warns


@pytest.mark.parametrize(
    "text",
    [
        "a,b,note\n1,2,ok\n3,4,\n5,6,range changed",
        'note,a,b\nok,1,2\n"one; two, 3",3,4\nok,5,6',
        "when,a,b\n2024-05-03 12:00:01,1,2\n2024-05-03 12:00:02,3,4\n2024-05-03 12:00:03,5,6",
        "a;state;b\n1;on;2\n3;off;4\n5;on;6",
    ],
)
def test_columns_of_words_and_dates_are_passed_over(path, text):
    table = table_of(path, text)
    assert (table.values.tolist(), table.names) == ([[1, 2], [3, 4], [5, 6]], ("a", "b"))


@pytest.mark.parametrize(
    "text", ["1,,ok\n3,4,ok\n5,6,ok", "1,2,ok\n3,x,ok\n5,6,ok", "1,#N/A\n2,#N/A", "1,a\n2,3\n4,b\n5,c"]
)
def test_words_among_numbers_are_still_refused(path, text):
    with pytest.raises(InputError, match="line "):
        table_of(path, text)
