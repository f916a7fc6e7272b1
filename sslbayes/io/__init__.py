"""Reading survey files into tidy xarray Datasets; data sets; geography."""

from sslbayes.io._counts import read_counts
from sslbayes.io._datasets import fetch, load_dataset
from sslbayes.io._geography import west_to_east
from sslbayes.io._write import write_csv

__all__ = ["fetch", "load_dataset", "read_counts", "west_to_east", "write_csv"]
