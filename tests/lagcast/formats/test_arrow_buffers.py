import sys

import pytest

from lagcast.formats.containers.buffers import arrow_reader


@pytest.mark.parametrize("size", [0, 1000])
def test_arrow_reads_a_copy_and_holds_nothing_of_python_s(size):
    content = bytes(n % 256 for n in range(size))
    before, reader = sys.getrefcount(content), arrow_reader(content)
    assert sys.getrefcount(content) == before
    assert reader.read() == content
