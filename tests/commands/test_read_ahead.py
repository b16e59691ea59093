"""Reading on while a fit runs."""

from concurrent.futures import Future
from threading import Timer

import pytest

from modeshift.evaluation.read_ahead import ReadAhead


def finishing_soon():
    work = Future()
    Timer(0.2, work.set_result, [None]).start()
    return work


def test_it_reads_no_more_than_its_bound_and_then_waits():
    source = iter(range(10))
    items, work = ReadAhead(source, 3), finishing_soon()
    items.wait_for(work)
    assert work.done()
    assert next(source) <= 3


def test_it_stops_reading_when_the_work_is_done():
    work, read = Future(), []

    def source():
        for item in range(10):
            read.append(item)
            if item == 2:
                work.set_result(None)
            yield item

    items = ReadAhead(source(), 8)
    items.wait_for(work)
    assert read == [0, 1, 2]
    assert list(items) == list(range(10))


@pytest.mark.parametrize("error", [None, ValueError("row 3")])
def test_the_end_or_an_error_comes_after_the_items_before_it(error):
    work = Future()

    def source():
        yield from "ab"
        work.set_result(None)
        if error:
            raise error

    items = ReadAhead(source(), 8)
    items.wait_for(work)
    assert [next(items), next(items)] == ["a", "b"]
    with pytest.raises(ValueError if error else StopIteration):
        next(items)
