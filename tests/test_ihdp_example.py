import os
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from torch_adrkte.ops import implementation
from torch_adrkte.simulate.ihdp import COLUMNS

main = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "ihdp.py"))["main"]


def check_run(path, n_rounds, capsys):
    main([str(path)])
    title, _, _, *lines = capsys.readouterr().out.splitlines()
    rows = [re.split(r" {2,}", line) for line in lines]
    assert f"{n_rounds} rounds" in title
    assert [row[0] for row in rows if row[5] == "yes" and row[0] != "I"] == [
        *("II", "II", "III", "III", "IV", "IV")
    ]
    assert all(row[6].endswith(implementation("cpu")) for row in rows)


@pytest.mark.skipif("ADRKTE_TEST_DATA" not in os.environ, reason="ADRKTE_TEST_DATA is not set")
def test_detects_every_effect_on_the_real_file(capsys):
    check_run(Path(os.environ["ADRKTE_TEST_DATA"], "ihdp", "example_full.csv"), 908, capsys)


def test_detects_every_effect_on_a_file_of_the_same_layout(tmp_path, capsys):
    values = np.random.default_rng(0).standard_normal((800, len(COLUMNS)))
    np.savetxt(tmp_path / "ihdp.csv", values, delimiter=",", header=",".join(COLUMNS), comments="")
    check_run(tmp_path / "ihdp.csv", 800, capsys)


def test_a_missing_file_is_explained(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path / "absent.csv")])
    assert "example_full.csv from the econml package" in capsys.readouterr().err
