import json

import pytest

from calpha.cli import main


@pytest.fixture
def run(tmp_path, capsys):
    """Run the command on some content. Returns its JSON, or its one line of error."""

    def run(
        content,
        model="panel",
        arguments=("inv ~ value + capital", "--entity", "firm", "--time", "year"),
        name="data.csv",
    ):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        status = main([model, str(path), *arguments, "--json"])
        out, err = capsys.readouterr()
        if status:
            assert (out, err.count("\n")) == ("", 1)
            return err
        found = json.loads(out)
        return found | {"statistics": {name: test["statistic"] for name, test in found["tests"].items()}}

    return run
