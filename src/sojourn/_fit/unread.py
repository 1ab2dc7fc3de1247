"""Formats that are known but not read, each with the way to one that is."""

import re

from sojourn._errors import ModelError
from sojourn._fit.files import File

_TABLE = "put each load's users, throughput and mean response time in a row of a CSV file"
# Each has a pattern near the start of its files.
_FORMATS = {
    "JMeter's XML": (
        rb"<testResults",
        "it must be saved as CSV, with -Jjmeter.save.saveservice.output_format=csv",
    ),
    "Gatling's simulation.log": (rb"(?m)^(RUN|USER)\t[^\n]*\n(USER|REQUEST)\t", _TABLE),
    "k6's printed summary": (rb"http_req_duration\.{3}", "run k6 with --out json=FILE"),
    "wrk's report": (rb"Running \S{1,20} test @ ", _TABLE),
    "ApacheBench's report": (rb"This is ApacheBench", _TABLE),
    "vLLM's printed result": (rb"= Serving Benchmark Result =", "run it with --save-result"),
    "a vLLM result with no limit on its users": (
        rb'"max_concurrency": ?null',
        "run it with --max-concurrency N, and save a file for each N",
    ),
    "Triton's table by request rate": (
        rb"\ARequest Rate,Inferences/Second",
        "run perf_analyzer with --concurrency-range",
    ),
    "Artillery's report": (rb'"vusers\.created"', _TABLE),
    "Vegeta's output": (rb'\A\{"(attack|latencies)":', _TABLE),
    "an OCEL log": (
        rb'"ocel:(events|global-log)"|"objectTypes"',
        "flatten it to one type of object, as XES or CSV",
    ),
    "an MXML log": (rb"<WorkflowLog", "export it as XES or CSV"),
    "a Parquet file": (rb"\APAR1[\0-\x1f]", "save it as CSV, or pass sojourn.fit a data frame"),
    "OTLP in protobuf": (rb"\n\x0cservice\.name\x12", "set the file exporter's format to json"),
}


def check_format(file: File) -> None:
    """For a file that could not be read."""
    for name, (pattern, mend) in _FORMATS.items():
        if re.search(pattern, file.start):
            raise ModelError(f"{file.name}: this is {name}, which fit does not read; {mend}")
