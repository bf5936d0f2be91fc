"""The limit on what a packed file unpacks to."""

import gzip
import lzma
import zipfile

import pytest

from mtsift import MtsiftError, read
from mtsift._io.files import Source

HEADING, ROWS = b"ex,ey\n", b"0,0\n" * 2**21


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: lzma.compress(text, preset=0)])
def test_the_limit_is_met_before_much_is_handed_on(tmp_path, pack):
    (tmp_path / "a.csv.gz").write_bytes(pack(HEADING) + pack(ROWS) * 8)
    chunks = Source(tmp_path / "a.csv.gz").chunks(2**22)
    next(chunks)
    with pytest.raises(MtsiftError, match="over 200 times"):
        next(chunks)


def test_an_archives_members_count_together(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number in range(8):
            archive.writestr(f"{number}.csv", HEADING + ROWS)
    with pytest.raises(MtsiftError, match="a.zip: it unpacks to over 200 times"):
        read(tmp_path / "a.zip", sample_rate=1)


def test_a_dead_stretch_within_the_limit_is_read(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(HEADING + ROWS + b"1,2\n"))
    station = read(tmp_path / "a.csv.gz", sample_rate=1)
    assert (station.duration, station["ey"][-1]) == (2**21 + 1, 2)
