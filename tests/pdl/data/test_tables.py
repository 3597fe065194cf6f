import pandas as pd
import pytest

from pdl.data.tables import read_batches, read_table, write_table
from pdl.exceptions import InputError


@pytest.mark.parametrize("read", [read_table, lambda path: list(read_batches(path))])
def test_a_table_with_damaged_rows_is_named(tmp_path, read):
    path = tmp_path / "log.parquet"
    write_table(path, [pd.DataFrame({"t": range(1000)})], {"table": "log"})
    whole = path.read_bytes()
    path.write_bytes(whole[:4] + b"\xff" * 100 + whole[104:])  # the header is at the file's end
    with pytest.raises(InputError, match=r"log\.parquet: damaged Parquet"):
        read(path)
