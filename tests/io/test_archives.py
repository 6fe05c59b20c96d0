import bz2
import gzip
import io
import lzma

import pytest

from fastminimax import load_svmlight


@pytest.fixture(params=[gzip, bz2, lzma], ids=lambda module: module.__name__)
def streams(request):
    texts = ("".join(f"{k} 1:{i}\n" for i in range(20_000)) for k in range(3))
    return [request.param.compress(text.encode()) for text in texts]


def test_every_stream_is_read_through_padding(streams):
    y = load_svmlight(io.BytesIO(bytes(8).join([*streams, b""])))[1]
    assert y.tolist() == sorted([0, 1, 2] * 20_000)


def test_damage_after_the_first_stream_is_refused(streams):
    first, whole = len(streams[0]), b"".join(streams)
    flipped = [whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :] for at in (first, first + 40)]
    for content in [*flipped, whole[: first + 3], whole[:-1], whole + b"1 1:1\n" * 4]:
        with pytest.raises(ValueError, match=r"line \d+"):
            load_svmlight(io.BytesIO(content))
