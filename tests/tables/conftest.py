import pytest

import casequal


@pytest.fixture
def imported(tmp_path):
    """Import text or bytes as a table."""

    def run(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return casequal.import_table(path, **options)

    return run


@pytest.fixture
def batches(imported):
    """Each source's batches as (start, end, flow, {pollutant: mg/L}), to 9 digits."""

    def near(value):
        return float(f"{value:.9g}")

    def run(content, **options):
        table = content if hasattr(content, "scenario") else imported(content, **options)
        return {
            name: [
                (*map(near, (b.start, b.end, b.flow)), {k: near(v) for k, v in b.quality.items()})
                for b in source.batches
            ]
            for name, source in table.scenario.sources.items()
        }

    return run
