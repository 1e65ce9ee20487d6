import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acacg_nb.data import read_ratings

ROWS = [("007", "Zoë", "4.5"), ("7", "Zoë", "0"), ("NA", "9" * 25, "-3")]
EXPECTED = {(user, item): float(rating) for user, item, rating in ROWS}
SMALL = {("1", "2"): 4.5, ("3", "4"): 5}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        file = tmp_path / "table.txt"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return entries(read_ratings(file, **options))

    return read


def entries(ratings):
    matrix = ratings.matrix.tocoo()
    pairs = zip(ratings.users[matrix.row], ratings.items[matrix.col], strict=True)
    return dict(zip(pairs, matrix.data, strict=True))


@pytest.mark.parametrize("sep", ["\t", ",", ";", "::", "|", " ", "   ", ", "])
@pytest.mark.parametrize("title", [None, "My ratings", "Ratings by user and item, March 2024"])
@pytest.mark.parametrize("header", [None, "user item rating when", "Gast Sorte Note Zeit"])
def test_layouts(read, sep, title, header):
    lines = [title or "", sep.join((header or "").split())]
    lines += [sep.join([*row, "881250949"]) + "\n" + sep * 3 for row in ROWS]
    assert read("\n".join(lines)) == EXPECTED


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings_and_line_ends(read, encoding, end):
    assert read(end.join(map(";".join, ROWS)).replace(".", ",").encode(encoding)) == EXPECTED


def test_a_code_page_is_never_guessed_silently(read):
    with pytest.warns(UserWarning, match="cp1252.*Zoë"):
        assert read("\n".join(map(",".join, ROWS)).encode("cp1252")) == EXPECTED
    assert read("Юля,чай,5".encode("cp1251"), encoding="cp1251") == {("Юля", "чай"): 5}


@pytest.mark.parametrize(
    "content",
    [
        ",user,item,rating\n0,1,2,4.5\n1,3,4,5",
        ",a,b,c\n0,1,2,4.5\n1,3,4,5",
        "rating,movieId,userId\n4.5,2,1\n5,4,3",
        "time,user,item,rating\n9,1,2,4.5\n9,3,4,5",
        "movie,who,stars\n2,1,4.5\n4,3,5",
        "# user id  item id  rating\n1 2 4.5\n3\t4 5",
        "# run 7\n1 2 4.5\n3 4 5",
        "Film ratings 2024\nuser item rating\n1 2 4.5\n3 4 5",
        "user item rating\n---- ---- ------\n1 2 4.5\n3 4 5",
        "user,item,rating\n1,2,4.5\nuser,item,rating\n3,4,5",
        "sep=;\n1;2;4,5\n3;4;5",
        ",1,2,4.5\n,3,4,5",
        '"1","2","4,5"\n"3","4","5"',
        '1,2,4.5,"two\nlines"\n3,4,5,""',
        "1 2 4.5\n3 4 5 a fine film",
        "1 2 4,5 0,1\n3 4 5,0 0,2",
        "1 ,\xa02, 4.500\n\ufeff3,4,+5e0\n\x1a",
    ],
)
def test_other_forms(read, content):
    assert read(content) == SMALL


@pytest.mark.parametrize(
    ("content", "line", "message"),
    [
        ("", 1, "no rows"),
        ("user,item,rating\n", 1, "no rows"),
        ("1,2\n3,4", 1, "expected a user"),
        ("1,2\n3,4,5\n6,7,1", 1, "expected a user"),
        ("1,2,x\n3,4,5", 1, "not a number"),
        ("u1,i1,x\nu2,i2,5", 1, "not a number"),
        ("ann,tea,\nbob,jam,5", 1, "missing"),
        ("ann,tea,NA\nbob,jam,5", 1, "not a number"),
        ("ann,tea,x\nann,jam,5", 1, "not a number"),
        ("user,item,rating\nann,tea,x\nbob,jam,5", 2, "not a number"),
        ("1,2,3\nuser,item,rating\n3,4,5", 2, "not a number"),
        ("1,2,3\n\n3,4,nan", 3, "not a number"),
        ("1,2,3\n3,4,1_0", 2, "not a number"),
        ("1,2,3\n3,4,1e999", 2, "too large"),
        ("1,2,3\n,4,3", 2, "user is missing"),
        ("1,2,3,99\n,4,3,99", 2, "user is missing"),
        ("1,2,3\n3,4,4,5", 2, "4 fields"),
        ("user,item,rating\n1,2,4,5\n3,4,3,5", 2, "4 fields"),
        ("1 2 3 881250949\n4 5 881250949", 2, "3 fields"),
        ('1,2,3\n4,"5,1\n6,7,2\n', 2, "quotation mark"),
        ('1,2,3,"a\nb"\n4,5,x,c\n6,7,1,d', 3, "not a number"),
        ("1;2;1,250\n3;4;5", 1, "decimal="),
        ("1;2;1.250\n3;4;5", 1, "decimal="),
        ("1\t2\t1.250\n3\t4\t4,5", 1, "decimal="),
        ("1\t2\t1.250\n3\t4\t1.000.000", 1, "decimal="),
        ("1;2;4,5\n3;4;3.5", 2, "one mark"),
        ("1,2,3\n5,6,1\n1,2,3", 3, "on line 1.*repeated="),
        ("Film ratings 2024\nann tea 4", 1, "skip="),
        ("user,rating,date\n1,4,2024-01-13", 1, "columns="),
        ("user,item,timestamp\n1,4,881250949", 1, "columns="),
        ("Zo\xeb B,tea,1\nZoe\u0308\xa0B,tea,2", 2, "already rated"),
        ("Ratings week 5\n1 2 3\n4 5 1", 1, "skip="),
        ("Ratings, March, 2024\n1,2,3\n4,5,1", 1, "skip="),
        ("Top 10 films\n1 2 3\n4 5 1", 1, "skip="),
        ("1,2,3\n3;4;5", 1, "not laid out like"),
        ("1 2 3\n3,4,5\n6,7,1", 1, "not laid out like"),
        ("user,item,rating\n1,2,3\n3;4;5", 2, "not laid out like"),
        ("ann lee tea 4\nbob jam 3\ncy jam 2", 1, "not laid out like"),
        ('1\t2\t3\n2\t"Big" Al\t4', 2, "quotation mark"),
        ("id,who,what,rating\n1,2,3,4", 1, "columns="),
        (b"Zo\xc3\xab,1,2\nZo\xeb,2,3", 2, "not UTF-8"),
        (b"a,1,2\n\x81,2,3", 2, "encoding="),
        ("1,2,3\n4,5,6".encode("utf-16")[:-1], 2, "not utf-16"),
        (b"PK\x03\x04...", 1, "Excel"),
        ("%%MatrixMarket matrix\n3 3 1\n1 1 5", 1, "mmread"),
    ],
)
def test_faults_name_the_file_and_line(read, content, line, message):
    with pytest.raises(ValueError, match=rf"table\.txt, line {line}: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "value"),
    [
        ("a,b,1\na,b,4", {"repeated": "last"}, 4),
        ("a,b,1\na,b,4", {"repeated": "mean"}, 2.5),
        ("a,b,1\na,b,-1", {"repeated": "sum"}, 0),
        ("a;b;1.250", {"decimal": ","}, 1250),
        ("a;b;1.250", {"decimal": "."}, 1.25),
        ("a;b;1.250,5", {}, 1250.5),
        ("a b 2024", {"skip": 0}, 2024),
        ("0,1,2\na,b,3", {"skip": 1}, 3),
        ("a/b/3", {"sep": "/"}, 3),
        ("3,b,x,a", {"columns": (3, 1, 0)}, 3),
        ("Title\nn,y,x\n3,b,a", {"columns": ("x", "y", "n")}, 3),
    ],
)
def test_options(read, content, options, value):
    assert read(content, **options) == {("a", "b"): value}


@pytest.mark.parametrize(
    "options",
    [{"columns": (0, 1)}, {"columns": "abc"}, {"columns": ("x", "y", "z")}, {"sep": ""},
     {"skip": -1}, {"decimal": ";"}, {"repeated": "add"}],
)  # fmt: skip
def test_bad_options_are_named(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read("1,2,3", **options)


IDS = st.text('ab07 ,;:"é', min_size=1, max_size=5).filter(lambda id_: id_ == id_.strip())


@given(
    st.dictionaries(st.tuples(IDS, IDS), st.floats(-1e9, 1e9), min_size=1, max_size=8),
    st.sampled_from(",\t"),
)
def test_reads_what_csv_writes(tmp_path_factory, table, sep):
    file = tmp_path_factory.mktemp("csv") / "table.csv"
    with file.open("w", newline="", encoding="utf-8") as stream:
        rows = [("user", "item", "rating"), *((*pair, value) for pair, value in table.items())]
        csv.writer(stream, delimiter=sep).writerows(rows)
    assert entries(read_ratings(file)) == table


def test_agrees_with_pandas_past_the_sample(tmp_path):
    rng = np.random.default_rng(0)
    users, items = np.divmod(rng.choice(120 * 110, 12_000, replace=False), 110)
    frame = pd.DataFrame({"user": users, "item": items, "rating": rng.normal(size=12_000)})
    frame.to_csv(tmp_path / "table.csv", sep=";", decimal=",")
    grid = frame.pivot(index="user", columns="item", values="rating")
    ratings = read_ratings(tmp_path / "table.csv")
    assert ratings.users.tolist() == grid.index.astype(str).tolist()
    assert np.array_equal(ratings.matrix.toarray(), grid.fillna(0))
