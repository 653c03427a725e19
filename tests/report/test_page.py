import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.cli.logs import trial
from torch_adrkte import __version__
from torch_adrkte.cli import main

COLUMNS = ["--action", "arm", "--propensity", "p", "--propensity-of", "chosen"]


class Page(HTMLParser):
    """A report's tags, addresses and text, and the text in each of its pictures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.pictures, self.text = set(), [], {}, ""
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.addresses += [attrs[name] for name in ("src", "href") if name in attrs]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attrs["src"].partition(",")[2]))
            self.pictures[attrs["alt"]] = [each.text for each in svg.findall(".//{*}text")]

    def handle_data(self, data):
        self.text += f" {data}"


@pytest.fixture
def report(tmp_path):
    def write(log, *flags):
        if isinstance(log, dict):
            np.savez(source := tmp_path / "log.npz", **log)
        else:
            log.to_csv(source := tmp_path / "log.csv", index=False)
            flags = [*flags, *COLUMNS]
        assert main(["test", str(source), *flags, "--report", str(tmp_path / "page.html")]) == 0
        return Page(tmp_path / "page.html")

    return write


def test_the_page_is_complete_and_self_contained(report, tmp_path):
    page = report(trial(split=2), "--outcome", "y", "--context", "x")
    assert list(page.pictures) == [
        "Each arm's distribution",
        "Where they part",
        "Quantile effects",
        "The effect over time",
    ]
    for words in ("'b' and 'a' differ", "90th", "effective rounds", "Context 'x'", __version__):
        assert words in page.text
    assert all(address.startswith("data:") for address in page.addresses)
    assert not page.tags & {"script", "link"} and "url(" not in page.text
    assert str(tmp_path) not in page.text


def test_labels_stay_text(report):
    labels, outcome = ("_$\\frac{$ 新", "<script>x</script>\x1b"), "<i>$y_$</i> {{ 7 * 7 }}"
    page = report(trial(labels, shift=1).rename(columns={"y": outcome}), "--outcome", outcome)
    shown = [labels[0], r"<script>x</script>\x1b", outcome]
    assert not page.tags & {"script", "i"} and page.text.isprintable()
    assert all(text in page.text for text in shown)
    assert set(shown) <= set(page.pictures["Each arm's distribution"])


def test_images_are_shown_and_have_no_quantiles(report):
    rng = np.random.default_rng(0)
    arms, images = rng.integers(2, size=200), rng.random((200, 3, 6, 6))
    images[arms == 1, 0] += 1
    page = report({"Y": images, "A": arms, "pi_matrix": np.full(200, 0.5)})
    assert page.pictures["Typical images"] == ["arm 1", "arm 0"]
    assert "Quantile effects" not in page.pictures and "no test of means" in page.text


def test_several_columns_get_a_table_of_typical_rows(report):
    page = report(trial(split=2), "--outcome", "y", "x")
    assert "Rounds that most set each arm apart arm line y x" in page.text


def test_many_arms_list_every_tested_pair_and_the_scarce_arms(report):
    log = trial(range(7), 900, chances=[0.01, *[0.165] * 6])
    page = report(log.assign(y=log.y > 0), "--outcome", "y")
    assert "15 pairs tested" in page.text and "The next 5" in page.text
    assert "6 of 21 pairs could not be tested" in page.text and "Arm 0 was drawn in" in page.text


def test_a_log_with_no_testable_pair_still_gets_a_page(report):
    page = report(trial(range(10), 100), "--outcome", "y")
    assert "No pair of arms could be tested" in page.text
    assert "Data on each of the 10 arms" in page.text


def test_doubts_come_before_the_findings(report):
    text = report(trial().assign(p=0.1, y=1), "--outcome", "y").text
    assert text.index("Do not rely") < text.index("Warnings about") < text.index("Arm 'b' against")
    assert "found no conflict" not in text
