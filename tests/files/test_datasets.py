"""Label tables, class folders and SigMF annotations."""

import csv
import io
from contextlib import suppress

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigwatch.errors import UsageError
from sigwatch.files.datasets import read_dataset
from sigwatch.files.tables import parse_table, tidy
from sigwatch.files.text import decode_text, read_text, read_toml
from support.recordings import annotation, write_sigmf

CLEAN = "file,labels\nclips/a.wav,dog\nclips/bé.wav,dog;café\nclips/c.wav,\n"
EXPECTED = [("clips/a.wav", ("dog",)), ("clips/bé.wav", ("dog", "café")), ("clips/c.wav", ())]


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def listing(folder, path=None, **options):
    examples = read_dataset(path or folder, **options)
    return [(example.path.resolve().relative_to(folder).as_posix(), example.labels) for example in examples]


@pytest.fixture
def table(tmp_path):
    touch(tmp_path, *(name for name, _ in EXPECTED))
    return tmp_path / "labels.csv"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings(table, caplog, encoding, newline):
    table.write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert listing(table.parent) == EXPECTED
    assert ("read as Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis"])
def test_another_code_page_is_not_guessed(encoding):
    with pytest.raises(UsageError, match=r"line 2 is in an unknown code page.*UTF-8"):
        decode_text("file,labels\na.wav,собака\n".encode(encoding), "labels.csv")


def test_one_stray_byte_does_not_garble_the_rest():
    with pytest.raises(UsageError, match=r"line 5 is not UTF-8 .*type that line again"):
        decode_text(CLEAN.encode() + b"d.wav,\xe9\n", "labels.csv")


SPELLINGS = {
    "semicolons": 'file;labels\nclips/a.wav;dog\nclips/bé.wav;"dog;café"\nclips/c.wav;\n',
    "semicolons without quotes": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "a title": "Garden, spring\nfile\n,\n" + CLEAN,
    "empty rows and columns": "".join(f",{line},,\n,,,\n\n" for line in CLEAN.splitlines()),
    "case and spaces": "File Name , LABELS\nclips/a.wav , Dog\xa0\nclips/bé.wav,DOG ; Café;\nclips/c.wav,NA",
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "Windows paths": CLEAN.replace("clips/", ".\\Clips\\"),
    "another computer's paths": CLEAN.replace("clips/", "C:\\Users\\me\\clips\\"),
    "bare names": CLEAN.replace("clips/", ""),
    "one row a label": CLEAN.replace(";", "\nclips/bé.wav,"),
    "a repeated header": CLEAN.replace("dog\n", "dog\nfile,labels\n"),
    "a column a class": "file,Dog,note,café\nclips/a.wav,1e0,far,0\nclips/bé.wav,TRUE,,x\nclips/c.wav,0,,\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_an_ordinary_table_reads_like_a_clean_one(table, name):
    table.write_text(SPELLINGS[name], "utf-8")
    assert listing(table.parent, table) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header row"),
        ("clips/a.wav,dog\n", "no header row"),
        ("file,labels\n", "no recordings"),
        ("file,animal\nclips/a.wav,dog\n", "no column is called labels .*'animal'"),
        ("file,labels,labels\nclips/a.wav,dog,cat\n", "two columns are called labels"),
        ("file,labels\n,dog\n", "line 2 names no file"),
        ("file;labels;split\nclips/a.wav;dog;cat;train\n", "line 2 has 4 cells"),
        ('file,labels\nclips/a.wav,"dog\nclips/c.wav,cat\n', "line 2 .*unclosed quote"),
        ('file,labels\nclips/a.wav,dog\nclips/c.wav,"dog, cat"\n', "line 3 .*join several labels with ;"),
        ("file,dog\na,1\nb,0\nc,maybe\n", "line 4 has 'maybe' under 'dog'"),
        (
            "file,labels\nx.wav,dog\nclips/a.wav,dog\ny.wav,\n",
            r"2 files .*'x.wav' \(line 2\), 'y.wav' \(line 4\)",
        ),
        ("file,labels\nelsewhere/a.wav,dog\n", "1 file is missing"),
        ("PK\3\4\0\0" + "x" * 99, "not a text file"),
    ],
)
def test_an_ambiguous_table_is_refused_by_line(table, text, cause):
    table.write_text(text)
    with pytest.raises(UsageError, match=f"^{table}: .*{cause}"):
        read_dataset(table)


def test_splits_and_groups(table):
    table.write_text("file,labels,split,group\nclips/a.wav,dog,Train ,yard\nclips/c.wav,,test,\n")
    assert [(example.path.name, example.group) for example in read_dataset(table, split="train")] == [
        ("a.wav", "yard")
    ]
    with pytest.raises(UsageError, match="no split is called 'val'; it has test, train"):
        read_dataset(table, split="val")


@pytest.mark.parametrize(
    ("wanted", "other", "is_named"),
    [
        ("train", "train.", True),
        ("train", "trian", True),
        ("train", "", True),
        ("train", "test", False),
        ("fold1", "fold2", False),
    ],
)
def test_a_row_whose_split_may_be_a_slip_is_named(table, caplog, wanted, other, is_named):
    table.write_text(f"file,labels,split\nclips/a.wav,dog,{wanted}\nclips/c.wav,dog,{other}\n")
    assert len(read_dataset(table, split=wanted)) == 1
    assert ("line 3" in caplog.text) == is_named


def test_the_layout_of_esc_50(tmp_path):
    touch(tmp_path, "audio/1-100032-A-0.wav", "meta/esc50.csv")
    (table := tmp_path / "meta/esc50.csv").write_text(
        "filename,fold,target,category,esc10,src_file,take\n1-100032-A-0.wav,1,0,dog,True,100032,A\n"
    )
    assert listing(tmp_path, table) == [("audio/1-100032-A-0.wav", ("dog",))]
    assert read_dataset(table)[0].group == "1"


def test_a_text_file_past_the_limit_is_refused(table):
    table.write_text(CLEAN)
    with pytest.raises(UsageError, match="larger than the limit of 10 bytes"):
        read_text(table, max_bytes=10)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("b =\u00a01", "no-break space"),
        ("b = \u201cmic\u201d", "left double quotation mark"),
        ("b = \u22121", "minus"),
    ],
)
def test_toml_that_was_pasted_from_a_page_is_refused_with_the_character(tmp_path, line, cause):
    (tmp_path / "a.toml").write_text(f"a = 1\n{line}\n", "utf-8")
    with pytest.raises(UsageError, match=f"line 2.*that line has a {cause}"):
        read_toml(tmp_path / "a.toml")


@given(st.text())
@hypothesis.example("30 ℃ № İ")
def test_a_label_is_the_same_when_it_is_read_again(text):
    assert tidy(tidy(text)) == tidy(text)


WORDS = st.text("abcé犬=<>'\"+1", min_size=1, max_size=6).map("z{}".format)


@given(
    st.lists(st.tuples(st.text('ab,;|" \t', max_size=6).map("f{}.wav".format), st.lists(WORDS, unique=True))),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_whatever_a_spreadsheet_writes_is_read_back(rows, delimiter, quoting, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([("file", "labels"), *((file, ";".join(labels)) for file, labels in rows)])
    parsed = parse_table(decode_text(text.getvalue().encode(encoding), "table"))
    assert [(row.file, list(row.labels)) for row in parsed] == rows


@given(
    st.lists(st.sampled_from([b"file", b"labels", b"split", *(bytes([b]) for b in b'1x,;\t"\n\r\0\xff\xfe')]))
)
def test_any_bytes_give_rows_or_a_message(pieces):
    with suppress(UsageError):
        assert all(row.file for row in parse_table(decode_text(b"file," + b"".join(pieces), "table")))


def test_class_folders(tmp_path, caplog):
    touch(
        tmp_path, "Dog/a.WAV", "Dog/._a.WAV", "dog;rain/2024/b.ogg", "background/c.wav", "d.wav", ".git/e.wav"
    )
    expected = [("Dog/a.WAV", ("dog",)), ("background/c.wav", ()), ("dog;rain/2024/b.ogg", ("dog", "rain"))]
    assert listing(tmp_path) == expected
    assert "in no class folder: d.wav" in caplog.text
    with pytest.raises(UsageError, match="it has no splits"):
        read_dataset(tmp_path, split="train")


def test_train_and_test_folders_are_splits_not_classes(tmp_path):
    touch(tmp_path, "train/dog/a.wav", "test/cat/b.wav")
    assert listing(tmp_path, split="test") == [("test/cat/b.wav", ("cat",))]
    assert len(listing(tmp_path)) == 2


def test_a_given_rate_reaches_the_recordings(tmp_path):
    touch(tmp_path, "remote/a.complex")
    (tmp_path / "remote/a.complex").write_bytes(bytes(80))
    with read_dataset(tmp_path, rate_hz=1e6)[0].open() as recording:
        assert recording.signal.rate_hz == 1e6


def test_sigmf_annotations_are_bags(tmp_path):
    ramp = np.arange(500_000).astype(np.complex64)
    notes = [
        annotation(1000 + 50_000, 10_000, "Remote"),
        annotation(1000 + 55_000, 20_000, "sensor"),
        annotation(1000 + 80_000, 10_000, "unknown"),
        {"core:sample_start": 1000 + 200_000, "core:comment": "no label"},
        {"core:sample_start": 1000 + 400_000, "core:label": "sensor"},
    ]
    write_sigmf(tmp_path / "a", ramp.tobytes(), top={"core:offset": 1000}, annotations=notes)
    (tmp_path / "quiet").mkdir()  # As an archive unpacks: this is no class folder.
    write_sigmf(tmp_path / "quiet/quiet", ramp[:100].tobytes())
    bags = []
    for example in read_dataset(tmp_path):
        with example.open() as recording:
            samples = np.concatenate(list(recording.blocks())).real
        bags.append((example.labels, samples[0], samples[-1] + 1))
    # Each has a margin of 0.1 s, which stops short of its neighbours.
    assert bags == [
        (("remote", "sensor"), 25_000, 80_000),
        ((), 75_000, 115_000),
        (("sensor",), 375_000, 500_000),
        ((), 0, 100),
    ]


@pytest.mark.parametrize(
    ("note", "cause"),
    [(annotation(999, 1, "remote"), "outside its samples"), ({"core:sample_start": 0}, "has a core:label")],
)
def test_unusable_annotations(tmp_path, note, cause):
    with pytest.raises(UsageError, match=cause):
        read_dataset(write_sigmf(tmp_path / "a", bytes(80), annotations=[note]))
