import pytest

from fitting.tables import DataSpec, ReadOptions, Request, Sources, read_observations


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, with options as keywords."""

    def read_content(content, series=("prey", "predator"), signed=False, **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_observations(path, ReadOptions(**options), series, signed=signed)

    return read_content


@pytest.fixture
def read_joint(tmp_path):
    """Read text as a study's file, into a list of experiments. `request` is the series, or a `Request`."""

    def read_content(content, request=("N",), tables=None, **options):
        (tmp_path / "a.csv").write_text(content, "utf-8")
        if not isinstance(request, Request):
            request = Request(request)
        return Sources(DataSpec(file="a.csv", **options), tables or {}, tmp_path, {}, "study").read(request)

    return read_content


@pytest.fixture(scope="session")
def points():
    """Observations as {series: [(time, value), ...]}."""
    return lambda observations: {
        series.name: list(zip(series.times.tolist(), series.values.tolist(), strict=True))
        for series in observations.series
    }
