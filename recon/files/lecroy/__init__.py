"""LeCroy records: the WAVEDESC format, and saved .trc files."""
