"""Tables of counts, as programs and spreadsheets write them."""

import pytest

from emulator import InputError
from emulator.inputs.count_table import read_counts


@pytest.fixture
def read(tmp_path):
    def table(text):
        (tmp_path / "counts").write_text(text)
        notes = []
        return read_counts(str(tmp_path / "counts"), notes), " ".join(notes)

    return table


@pytest.mark.parametrize(
    "text",
    [
        "name;count\na;1.200\nb;310\nc;2.500\n",
        'a,"1,200"\nb,310\nc,"2,500"\n',
        "a\t1,200\nb\t310\nc\t2,500\n",
        "a;1 200\nb;310\nc;2\u202f500\n",
        "a|1'200\nb|310\nc|2'500\n",
        "a;1.200,0\nb;310,0\nc;2.500,0\n",
        "a,1.2e3\nb,310.0\nc,2500\n",
        "a 1,200\nb 310\nc 2,500\n",
        "  1200 a\n   310 b\n  2500 c\n",
        "Top files\nrank,size,path,view_count,share\n1,9,a,1200,30%\n2,9,b,310,8%\n3,9,c,2500,62%\n",
        "downloads,title,file\n1200,One,a\n310,Two,b\n2500,,c\n",
        "1,a,1200,video\n2,b,310,video\n3,c,2500,\n",
        "file bytes hits\na 7 1200\nb 8 310\nc 9 2500\n",
        ",a,1200,,\n,b,310,,\n,c,2500,,\n",
    ],
)
def test_further_columns_and_thousands_marks(read, text):
    assert read(text)[0] == [("a", 1200), ("b", 310), ("c", 2500)]


def test_names_may_be_numbers_or_have_spaces(read):
    assert read("count,movie\n5,17\n3,18\n")[0] == read("17,5\n18,3\n")[0] == [("17", 5), ("18", 3)]
    assert read("Episode 1 5\nEpisode 2 3\n")[0] == [("Episode 1", 5), ("Episode 2", 3)]
    assert read("   5 a, b.mp4\n   3 c 2\n   1 d\n")[0] == [("a, b.mp4", 5), ("c 2", 3), ("d", 1)]


def test_a_count_that_can_be_read_in_two_ways_gets_a_note(read):
    assert "1.200 were read as 1200" in read("a;1.200\nb;310\n")[1]
    table, notes = read("a;1.200\nb;310\nc;0.5\n")
    assert [count for _, count in table] == [1.2, 310, 0.5]
    assert "1.200 were read as 1.2" in notes


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a,1,200\nb,310\n", "line 1: '1,200' could be one count or several columns"),
        ("name,count\na,1,200\nb,2,500\n", "line 2: '1,200' could be one"),
        ("name,x,y\na,1,2\n", "'x' and 'y' could each hold the counts"),
        ("a,1\nb,many\nc,3\n", "line 2: 'b,many' is not a name and a count"),
        ("a,1\nb,-3\n", "line 2"),
        ("name,count\n", "holds no counts"),
    ],
)
def test_a_doubt_is_named(read, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)
