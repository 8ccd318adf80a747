"""Cell voltages, the hottest probe and the vehicle's own SOC."""

import numpy as np
from numpy.testing import assert_array_equal

from agvbms_host._logs.convert.columns import native_columns
from agvbms_host._logs.reader import LogStream, log_from_columns, read_log
from agvbms_host._logs.table.log import date_of

NATIVE = """time_s,current_a,voltage_v,cell02_v,cell01_v,lowest_cell_v,bms_soc,highest_temperature_c
0,1,6.6,3.4,3.2,,0.5,31
1,1,6.6,3.4,,,,
2,1,6.6,3.4,3.2,3.1,0.4,32
"""


def written(tmp_path, text):
    path = tmp_path / "log.csv"
    path.write_text(text)
    return path


def test_the_whole_and_the_chunked_reader_give_the_native_columns(tmp_path):
    path = written(tmp_path, NATIVE)
    for log in (read_log(path), *LogStream(path)):
        assert_array_equal(log.cells_v, [[3.2, 3.4], [np.nan, 3.4], [3.2, 3.4]])
        assert_array_equal(log.lowest_cell_v, [3.2, np.nan, 3.1])
        assert_array_equal(log.highest_cell_v, [3.4, np.nan, 3.4])
        assert_array_equal(log.bms_soc, [0.5, np.nan, 0.4])
        assert_array_equal(log.highest_temperature_c, [31, np.nan, 32])
        assert log.notes == ()


def test_what_convert_writes_reads_back_the_same(tmp_path):
    path = written(tmp_path, NATIVE)
    (columns,) = native_columns(LogStream(path))
    again, log = log_from_columns("again", columns), read_log(path)
    for name in ("cells_v", "lowest_cell_v", "highest_cell_v", "bms_soc", "highest_temperature_c"):
        assert_array_equal(getattr(again, name), getattr(log, name))


def test_a_log_knows_its_date_only_if_the_file_does(tmp_path):
    log = read_log(written(tmp_path, "time_s,current_a,voltage_v\n2026-03-01T14:05:09Z,1,3.3\n"))
    assert date_of(log.time_s[0] + log.unix_offset_s).isoformat() == "2026-03-01T14:05:09+00:00"
    assert log.cells_v is log.lowest_cell_v is log.bms_soc is None
    assert date_of(read_log(written(tmp_path, NATIVE)).unix_offset_s) is None
