import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from robustpol._core.system.sql import connect
from robustpol._ingest.formats import delimited, plain_lines, regular
from robustpol._ingest.formats.table import PlainRows
from robustpol._ingest.staging.cells import load_cells, row_number_sql
from robustpol._study.slots import Slot
from robustpol._study.sources import Reading

SLOTS = [Slot("id", "id", "text"), Slot("label_0", "ward", "label"), Slot("number_0", "weight", "number")]
PLAIN_CELLS = ["7", "2.5", "x", "", '"q"', '"a,b"', '""', " pad ", "é", "NA", "Total", "see note", "\u00a01"]
ODD_CELLS = ['"', '"open', 'close"', 'a"b', '"a""b"', ' "q"', '"q" ', '"a\nb"', "---", "\x1a", "\x1f", "\ufeff", "\0"]

plain = st.lists(st.sampled_from(PLAIN_CELLS), min_size=3, max_size=3).map(",".join)
odd = st.lists(st.sampled_from(PLAIN_CELLS + ODD_CELLS), max_size=5).map(",".join)
known = st.sampled_from(["id,ward,weight", '"id","ward","weight"', ",,", "---,---,---", "Total,,9", "End of list,,"])
stretches = st.lists(st.one_of(st.lists(plain, max_size=6), st.lists(odd | known, max_size=2)), max_size=8)


def read(path, connection):
    table = delimited.read_delimited(path, Reading(), [slot.column for slot in SLOTS])
    cells = load_cells(connection, table, SLOTS, Reading())
    return connection.execute(f"FROM {cells} ORDER BY row_number").fetchall(), table.facts


@settings(max_examples=60)
@given(stretches, st.sampled_from(["", ","]), st.sampled_from(["\n", "", "\x1a"]), st.sampled_from([1, 40, 10_000]))
def test_bulk_reading_gives_what_the_parser_alone_gives(tmp_path, stretches, trailing, end, block):
    path = tmp_path / "extract.csv"
    lines = ["A title,1,2", "id,ward,weight", *(line + trailing for stretch in stretches for line in stretch)]
    path.write_text("\n".join(lines) + end, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch, connect() as connection:
        patch.setattr(plain_lines, "BLOCK_CHARACTERS", block)
        in_bulk = read(path, connection)
        patch.setattr(delimited, "_PLAIN_SEPARATORS", set())
        assert in_bulk == read(path, connection)


@pytest.mark.parametrize("line", ["1,a,2", '"1","a, b",2', "1,a,2,", "1,é,"])
def test_a_short_line_and_a_footer_leave_the_rest_to_be_read_in_bulk(tmp_path, line):
    path = tmp_path / "extract.csv"
    path.write_text("\n".join(["id,ward,weight", *[line] * 50, "1,a", *[line] * 50, "Total,,9"]), encoding="utf-8")
    batches = list(delimited.read_delimited(path, Reading(), ["id"]).batches(SLOTS))
    assert sum(map(len, batches)) == 101
    assert sum(len(batch) for batch in batches if isinstance(batch, PlainRows)) >= 96


first_cell = st.sampled_from(["7", "x", '"q"', '"a,b"'])
regular_line = st.tuples(first_cell, *2 * [st.sampled_from([*PLAIN_CELLS, '"a""b"'])]).map(",".join)
nearly_regular = st.lists(st.sampled_from([*PLAIN_CELLS, *ODD_CELLS, "a\rb", '"a\rb"']), min_size=2, max_size=3).map(
    lambda cells: ",".join(["7", *cells])
)


@settings(max_examples=150)
@given(
    st.lists(regular_line, min_size=3, max_size=5),
    st.lists(st.tuples(st.integers(0, 5), nearly_regular | odd | known), max_size=1),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(0, 2),
    st.sampled_from([1, 30, 10_000]),
)
@example(["7,x,2.5"] * 3, [(1, "7,Smith, J,")], "\n", 1, 30)
def test_duckdb_reads_a_whole_file_only_as_the_parser_would(tmp_path, lines, slips, newline, ends, block):
    path, lines = tmp_path / "extract.csv", list(lines)
    for place, line in slips:
        lines.insert(place, line)
    path.write_bytes((newline.join(["id,ward,weight", *lines]) + ends * newline).encode())
    with pytest.MonkeyPatch.context() as patch, connect() as connection:
        patch.setattr(regular, "SMALLEST_BYTES", 0)
        patch.setattr(regular, "BLOCK_BYTES", block)
        table = delimited.read_delimited(path, Reading(), [slot.column for slot in SLOTS])
        cells = load_cells(connection, table, SLOTS, Reading(), is_bulk=True)
        numbered = f"SELECT * REPLACE ({row_number_sql(table)} AS row_number) FROM {cells} AS cells ORDER BY 1"
        assert (connection.execute(numbered).fetchall(), table.facts) == read(path, connection)
