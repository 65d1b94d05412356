"""LeCroy records: the WAVEDESC format, and saved .trc files."""

from recon.lecroy_records.traces import describe_trace, open_trace_scan

__all__ = ["describe_trace", "open_trace_scan"]
