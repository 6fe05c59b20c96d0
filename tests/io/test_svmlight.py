import bz2
import gzip
import io
import lzma
import pickle
import tracemalloc
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_svmlight_file

from fastminimax import load_svmlight
from fastminimax._io.svmlight import parse

from .fuzz_svmlight import fuzz

TEXT = "1 1:0.5 3:-2\n-1\n1 2:1e3 4:7\n"
DENSE = [[0.5, 0, -2, 0], [0, 0, 0, 0], [0, 1000, 0, 7]]
PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}
SAVED = {
    "plain": TEXT.encode(),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "tabs": TEXT.replace(" ", "\t").encode(),
    "padded": TEXT.replace(" ", " \t ").replace("\n", "  \n ").encode(),
    "blank lines": ("\n" + TEXT.replace("\n", "\n\n \n")).encode(),
    "comments": ("# caf\xe9 9:9\n" + TEXT.replace("\n", "#9:9\n")).encode("cp1252"),
    "no final newline": TEXT.rstrip().encode(),
    "ctrl-z": TEXT.encode() + b"\x1a",
    "plus": b"+1 1:+.5 3:-2.\n-1.0\n1e0 2:1E+3 4:007\n",
    "unsorted": b"1 3:-2 1:0.5\n-1\n1 4:7 2:1e3\n",
    "qid": b"1 qid:3 1:0.5 3:-2\n-1 qid:3\n1 qid:4 2:1e3 4:7\n",
    "zero-based": b"1 0:0.5 2:-2\n-1\n1 1:1e3 3:7\n",
    "joined": b"".join(line.encode("utf-8-sig") for line in TEXT.splitlines(keepends=True)),
    "utf-16 in gz": gzip.compress(TEXT.encode("utf-16")),
    "two gz members": gzip.compress(TEXT[:7].encode()) + gzip.compress(TEXT[7:].encode()),
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: pack(TEXT.encode()) for name, pack in PACKERS.items()},
}


class Trickle:
    """A stream that cannot seek and gives one byte at a time."""

    def __init__(self, content):
        self.file = io.BytesIO(content)

    def read(self, size):
        return self.file.read(1)


def read(text, **options):
    return load_svmlight(io.StringIO(text), **options)


def values_of(texts, dtype=np.float64):
    return read("".join(f"0 1:{text}\n" for text in texts), dtype=dtype)[0].data


@pytest.mark.parametrize("way", SAVED)
def test_however_it_is_saved(way, tmp_path):
    path = tmp_path / "data"
    path.write_bytes(SAVED[way])
    with open(path, "rb") as file:
        for source in (path, str(path), file, Trickle(SAVED[way])):
            X, y = load_svmlight(source)
            assert_array_equal(X.toarray(), DENSE)
            assert_array_equal(X.indices, [0, 2, 1, 3])
            assert_array_equal(y, [1, -1, 1])
        assert not file.closed


def test_options():
    assert read("1 2:5")[0].toarray().tolist() == [[0, 5]]
    assert read("1 2:5", zero_based=True, n_features=4)[0].toarray().tolist() == [[0, 0, 5, 0]]
    X, y, qid = read("1 qid:-7 1:2\n0 qid:9223372036854775807", query_id=True, dtype="float32")
    assert qid.tolist() == [-7, 2**63 - 1]
    assert (X.dtype, X.indices.dtype, X.indptr.dtype, y.dtype) == ("f4", "i4", "i4", "f8")
    assert read("# nothing\n")[0].shape == (0, 0)
    assert read("1 0:1 2147483646:1")[0].shape == (1, 2**31 - 1)


@pytest.mark.parametrize("option", [{"n_features": 0}, {"zero_based": "no"}, {"dtype": int}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        read(TEXT, **option)


@pytest.mark.parametrize(
    ("row", "options", "cause"),
    [
        ("1 2:1 2:3", {}, "index 2 is repeated"),
        ("1 2:1 5:1 2:3", {}, "index 2 is repeated"),
        ("1 4294967296:1", {}, "outside the limits, 0 to 2,147,483,646"),
        ("1 2147483647:1", {}, "outside the limits"),
        (f"1 {2**64 + 1}:1", {}, "outside the limits"),
        ("1 -1:1", {}, "outside the limits"),
        ("1 1.5:1", {}, "expected index:value, got '1.5:1'"),
        ("1 3", {}, "expected index:value"),
        ("1 3:", {}, "value '' of index 3"),
        ("1 3:1,5", {}, "decimal point"),
        ("1 3:1:2", {}, "value '1:2'"),
        ("1 3:nan", {}, "not a finite number"),
        ("1 3:1e999", {}, "not a finite number"),
        ("1 3:1e39", {"dtype": np.float32}, "not a finite float32"),
        ("yes 3:1", {}, "label 'yes'"),
        ("1,2 3:1", {}, "one label"),
        ("3:1 4:1", {}, "not with a label"),
        ("1 qid:a", {}, "qid 'a'"),
        ("1 3:1 qid:2", {}, "right after the label"),
        ("1 3:1\0", {}, "binary data"),
        ("1 3:1", {"query_id": True}, "no qid"),
        ("1 0:1", {"zero_based": False}, "index 0"),
        ("1 4:1", {"n_features": 3}, "index 4 is past the last of 3"),
    ],
)
@pytest.mark.parametrize("before", [0, 20_000])
def test_faults_name_their_line(row, options, cause, before):
    good = "1 qid:1 1:1\r\n"
    with pytest.raises(ValueError, match=f"<stream>, line {before + 3}: .*{cause}") as caught:
        read(f"# head\n\n{good * before}{row}\n{good}", **options)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("kind", PACKERS)
def test_damaged_archives(kind):
    packed = PACKERS[kind]("".join(f"1 {i}:{i * i}\n" for i in range(3000)).encode())
    for size in (20, len(packed) // 2, len(packed) - 1):
        with pytest.raises(ValueError, match=r"line \d+: the archive is truncated"):
            load_svmlight(io.BytesIO(packed[:size]))
    with pytest.raises(ValueError, match="the archive is damaged"):
        load_svmlight(io.BytesIO(packed[:-6] + b"\xff" * 6))


def test_endless_binary_data_is_refused():
    with pytest.raises(ValueError, match="line 1: this is binary data"):
        parse(iter(lambda: bytes(4096), None), "zeros")


def test_doubles_are_correctly_rounded():
    rng = np.random.default_rng(0)
    anywhere = rng.integers(0x7FE << 52, size=1500).view(np.float64)
    doubles = [*anywhere.tolist(), *rng.random(1500).tolist(), *(2.0**k for k in range(-60, 70))]
    texts = [f"{x:.{digits}e}" for x in doubles for digits in (3, 15, 16, 18, 24)]
    with localcontext(prec=800):
        for x in doubles:  # the hard cases lie at and beside the midpoint of two doubles
            tie = (Decimal(x) + Decimal(np.nextafter(x, 0))) / 2
            texts += [str(tie), *(f"{tie:.{digits}e}" for digits in (17, 18, 19, 20, 30))]
    texts += ["-0", "5e-324", "2e-324", "1.7976931348623157e308", "0e999999999999999999999"]
    texts += ["0." + "0" * 400 + "1e401", "1" + "0" * 400 + "e-400", "9007199254740993"]
    expected = np.array([float(text) for text in texts])
    assert_array_equal(values_of(texts).view(np.int64), expected.view(np.int64))


def test_floats_are_rounded_once():
    low = np.random.default_rng(0).integers(0xFE << 23, size=500, dtype=np.int32).view(np.float32)
    low = np.concatenate([low, -low, np.float32([0, 1e-45, 1])])
    high = np.nextafter(low, np.float32(np.inf))
    ties = [(Fraction(float(a)) + Fraction(float(b))) / 2 for a, b in zip(low, high, strict=True)]
    even = np.where(low.view(np.int32) % 2, high, low)
    for nudge, expected in [(-1, low), (0, even), (1, high)]:
        texts = [f"{int(tie * 10**200) + nudge}e-200" for tie in ties]
        assert_array_equal(values_of(texts, np.float32), expected)


def test_agrees_with_a_plain_parser_on_mangled_text():
    accepted, refused = fuzz(seed=0, cases=2000)
    assert min(accepted, refused) > 400


def test_peak_memory_is_under_twice_the_result(tmp_path):
    path = tmp_path / "data.gz"
    row = "1" + "".join(f" {i}:0.12345678901234567" for i in range(1, 21)) + "\n"
    path.write_bytes(gzip.compress(row.encode() * 50_000, 1))
    tracemalloc.start()
    try:
        X, y = load_svmlight(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * sum(array.nbytes for array in (X.data, X.indices, X.indptr, y))


@pytest.mark.parametrize(
    "name", ["format/svmlight_classification.txt", "format/rank_qid.txt", "a9a.t", "mushrooms"]
)
def test_real_files_read_as_in_scikit_learn(name, data_dir):
    ours = load_svmlight(data_dir / name, query_id="qid" in name)
    theirs = load_svmlight_file(data_dir / name, query_id="qid" in name)
    assert ours[0].shape == theirs[0].shape
    for part in ("data", "indices", "indptr"):
        assert_array_equal(getattr(ours[0], part), getattr(theirs[0], part))
    assert_array_equal(ours[1:], theirs[1:])
