"""Free text, paths to images and vectors in a log's cells."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image

from torch_adrkte import InputError, analyze, encoders, omnibus_kte
from torch_adrkte.readers import read_log

N = 240
DESIGN = {"action": "arm", "split": "equal"}
FLAGS = ("--action", "arm", "--split", "equal")
WORDS = np.array(["parcel", "refund", "today", "please", "thanks", "order", "we", "will", "send"])


def base(effect=1.0):
    rng = np.random.default_rng(0)
    arms = rng.integers(2, size=N)
    is_changed = (arms == 1) & (rng.random(N) < effect)
    texts = [" ".join(rng.choice(WORDS, 6)) + " SORRY SORRY" * int(each) for each in is_changed]
    prompts = [" ".join(rng.choice(WORDS, 5)) for _ in arms]
    frame = pd.DataFrame({"arm": np.array(["old", "new"])[arms], "reply": texts, "prompt": prompts})
    return frame, is_changed, rng


def with_images(folder, effect=1.0):
    frame, is_changed, rng = base(effect)
    (folder / "img").mkdir(parents=True)
    pixels = rng.integers(100, 156, (N, 16, 16)) + 60 * is_changed[:, None, None]
    for row, each in enumerate(pixels.astype(np.uint8)):
        Image.fromarray(each).save(folder / f"img/{row}.png")
    return frame.assign(image=[f"img/{row}.png" for row in range(N)]), pixels.astype(np.uint8)


def run_on(command, frame, *flags, path="log.csv"):
    frame.to_csv(path, index=False)
    return command("test", path, *FLAGS, *flags)


def test_text_gets_the_statistic_of_the_python_call(command):
    frame = base(0.6)[0]
    found = run_on(command, frame, "--outcome", "reply", "--encoder", "builtin", "--json").json
    direct = omnibus_kte(
        frame.reply, None, frame.arm == "old", 0.5, outcome_encoder=encoders.Text("builtin")
    )
    assert found["contrasts"][0]["statistic"] == pytest.approx(direct.statistic, rel=1e-6)
    assert found["pvalue"] < 1e-4
    (encoding,) = found["encoders"]
    assert [encoding[key] for key in ("column", "kind", "encoder")] == ["reply", "text", "builtin"]
    for each in found["contrasts"][0]["typical"]:
        assert frame.reply[each["line"] - 2] == each["cells"]["reply"]
        assert ("SORRY" in each["cells"]["reply"]) == (each["arm"] == "new")


def test_paths_start_from_the_logs_folder(command):
    frame, _ = with_images(Path("run"))
    frame.loc[3, "image"] = r"img\3.png"
    run = run_on(command, frame, "--outcome", "image", "--report", "r.html", path="run/log.csv")
    assert "Outcome 'image' was read as images" in run.text and "p < 0.0001" in run.text
    assert Path("r.html").read_text().count("data:image/png") == 12


@pytest.mark.parametrize("outcome", ["reply", "image"])
def test_nothing_is_shown_without_a_difference(command, outcome):
    frame, _ = with_images(Path(), effect=0)
    flags = "--outcome", outcome, "--encoder", "builtin", "--report", "r.html"
    run = run_on(command, frame, *flags)
    assert "No evidence" in run.text
    assert "typical" not in (run.text + Path("r.html").read_text()).lower()
    assert run_on(command, frame, *flags, "--json").json["contrasts"][0]["typical"] == []


def test_a_metric_with_nothing_to_show_still_has_its_verdict(command):
    run = run_on(command, base(0)[0], "--metrics", "reply", "prompt", "--encoder", "builtin")
    assert re.findall(r"Metric '(\w+)' =+ No evidence that", run.text) == ["reply", "prompt"]


@pytest.mark.parametrize("effect", [0, 1])
def test_an_array_of_images_is_shown_only_with_a_difference(command, effect):
    frame, pixels = with_images(Path(), effect)
    np.savez("log.npz", Y=pixels, A=frame.arm.to_numpy(str))
    for flags in ((), ("--encoder", "builtin")):
        found = command(
            "test", "log.npz", "--split", "equal", *flags, "--json", "--report", "r.html"
        )
        assert len(found.json["encoders"]) == bool(flags)
        assert ("Typical images" in Path("r.html").read_text()) == bool(effect)


def test_users_text_stays_text(command):
    frame = base()[0]
    frame["reply"] += " <script>alert(1)</script> {{ 7 * 7 }} \x1b[2J\nnext line"
    run = run_on(command, frame, "--outcome", "reply", "--encoder", "builtin", "--report", "r.html")
    page = Path("r.html").read_text()
    assert "<script" not in page and "&lt;script&gt;alert(1)&lt;/script&gt; {{ 7 * 7 }}" in page
    assert "\x1b" not in page + run.out


@pytest.mark.parametrize(("damage", "cause"), [(Path.unlink, "does not exist"), (None, "damaged")])
@pytest.mark.parametrize("role", ["--outcome", "--context"])
def test_a_bad_image_is_refused_by_its_line(command, damage, cause, role):
    frame, _ = with_images(Path())
    # Repeats and a sort come between the encoder's count and the file's.
    frame = frame.assign(y=np.arange(N) % 7, t=-np.arange(N))
    frame.loc[100:, "image"] = frame.image[99]
    (damage or (lambda path: path.write_text("no picture")))(Path("img/41.png"))
    flags = ("--outcome", "y", role) if role == "--context" else (role,)
    refusal = run_on(command, frame, *flags, "image", "--time", "t").refusal
    assert "Line 43, column 'image'" in refusal and "41.png" in refusal and cause in refusal


def test_rows_that_are_left_out_need_no_image(command):
    frame, _ = with_images(Path())
    frame["part"] = np.arange(N) < 200
    Path("img/230.png").unlink()
    found = run_on(command, frame, "--outcome", "image", "--where", "part=True", "--json").json
    assert found["n_rounds"] == 200


@pytest.mark.parametrize("outcome", ["reply", "image"])
def test_a_blank_is_refused_or_counted_as_a_value(command, outcome):
    frame, _ = with_images(Path(), effect=0)
    frame.loc[frame.index[frame.arm == "new"][::2], outcome] = None
    flags = "--outcome", outcome, "--encoder", "builtin"
    assert "--keep-missing" in run_on(command, frame, *flags).refusal
    found = run_on(command, frame, *flags, "--keep-missing", "--json").json
    assert found["n_rounds"] == N and found["pvalue"] < 1e-3


def test_a_joint_outcome_loses_neither_part_to_the_others_units():
    (same, _, rng), (changed, is_changed, _) = base(0), base(1)
    noise = rng.normal(size=N)
    for frame in (same.assign(y=1e-6 * (noise + 2 * is_changed)), changed.assign(y=1e6 * noise)):
        card = analyze(frame, outcome=["reply", "y"], encoder="builtin", **DESIGN)
        assert card.pvalue < 1e-3 and "Most typical" in card.to_html()


def test_a_text_context_explains_noise_and_is_encoded_once(monkeypatch):
    frame, is_changed, rng = base()
    frame["y"] = 3 * frame.prompt.str.count("refund") + is_changed + 0.1 * rng.normal(size=N)
    counts, call = [], encoders.Text.__call__
    monkeypatch.setattr(encoders.Text, "__call__", lambda *x: counts.append(len(x[1])) or call(*x))
    keywords = {"metrics": ["y", "z"], "context": "prompt", **DESIGN}
    widths = []
    for encoder in ("builtin", "none"):
        table = analyze(frame.assign(z=-frame.y), encoder=encoder, **keywords).to_frame()
        widths.append((table.high - table.low)[0])
    assert widths[0] < 0.8 * widths[1] and counts == [frame.prompt.nunique()]


SPELLINGS = {
    "json": lambda x: json.dumps(x.tolist()),
    "numpy": lambda x: np.array2string(x, precision=17),
    "repr": lambda x: f"array({x.tolist()}, dtype=float32)",
    "scalars": lambda x: "[" + ", ".join(f"np.float64({each})" for each in x) + "]",
    "torch": lambda x: f"tensor({x.tolist()}, device='cuda:0')",
    "tuple": lambda x: str(tuple(x.tolist())),
    "postgres": lambda x: "{" + ",".join(map(str, x)) + "}",
    "spaces": lambda x: " ".join(map(str, x)),
    "semicolons": lambda x: ";".join(f"{each:+.17e}" for each in x),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_vectors_in_a_cell_are_read_exactly(tmp_path, spelling):
    frame, _, rng = base()
    vectors = rng.normal(size=(N, 12))
    cells = [*map(SPELLINGS[spelling], vectors)]
    frame.assign(y=cells, x=cells).to_csv(tmp_path / "log.csv", index=False)
    log = read_log(tmp_path / "log.csv", outcome="y", context="x", **DESIGN)
    np.testing.assert_allclose(log.Y, vectors, rtol=1e-14)
    np.testing.assert_allclose(log.X, vectors, rtol=1e-14)


def test_show_gives_embeddings_their_texts(command):
    frame, is_changed, rng = base()
    vectors = rng.normal(size=(N, 40)) + is_changed[:, None]
    frame["emb"] = [json.dumps(each.tolist()) for each in vectors]
    found = run_on(command, frame, "--metrics", "emb", "--show", "reply", "--json").json
    (contrast,) = found["contrasts"]
    assert contrast["metric"] == "emb" and found["encoders"] == []
    shown = [(each["arm"], "SORRY" in each["cells"]["reply"]) for each in contrast["typical"]]
    assert sorted(shown) == [("new", True)] * 6 + [("old", False)] * 6
    as_lists = analyze(frame.assign(emb=list(vectors)), outcome="emb", **DESIGN).to_dict()
    assert as_lists["contrasts"][0]["statistic"] == pytest.approx(contrast["statistic"])


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("[1.5, 2.5]", "is not a vector of 3 numbers"),
        ("failed", "is not a vector of 3 numbers"),
        ("[1.5 ... 2.5]", "middle was left out"),
        ("", "--keep-missing"),
    ],
)
def test_a_bad_vector_is_refused_by_its_line(command, cell, cause):
    frame, _, rng = base()
    frame["y"] = [str(each.tolist()) for each in rng.normal(size=(N, 3))]
    frame.loc[70, "y"] = cell
    refusal = run_on(command, frame, "--outcome", "y").refusal
    assert "Line 72, column 'y" in refusal and cause in refusal


@pytest.mark.parametrize(
    "cells",
    [
        ["(18, 25]", "(25, 40]"],
        ["[0, 10]", "[10, 20]"],
        ["[1]", "[1, 2]", "[1, 2, 3]"],
        ["very happy with it", "not at all happy"],
        [f"2026-01-{day:02} 10:00:00 UTC" for day in range(1, 30)],
        [f"1.{minor}.3" for minor in range(30)],
        [f"banner_{number}.png" for number in range(30)],
        [f"{number:032x}z" for number in range(30)],
    ],
)
def test_labels_stay_categories(tmp_path, cells):
    frame, _, rng = base()
    frame.assign(y=rng.normal(size=N), x=rng.choice(cells, N)).to_csv(tmp_path / "l.csv")
    log = read_log(tmp_path / "l.csv", outcome="y", context="x", **DESIGN)
    assert not log._contents and sorted(log.X.x.cat.categories) == sorted(cells)


def test_text_without_spaces_is_text(tmp_path):
    frame, _, rng = base()
    frame["reply"] = ["".join(rng.choice([*"您的退款已经处理完毕谢谢"], 12)) for _ in range(N)]
    frame.to_csv(tmp_path / "log.csv")
    log = read_log(tmp_path / "log.csv", outcome="reply", **DESIGN)
    assert log._contents["reply"].kind == "text" and log.Y.tolist() == frame.reply.tolist()


def test_single_words_are_text_on_request(command):
    frame = base()[0]
    frame["reply"] = frame.reply.str.replace(" ", "")
    assert "--encoder builtin" in run_on(command, frame, "--outcome", "reply").refusal
    for encoder in ("builtin", "Reply=builtin"):
        found = run_on(command, frame, "--outcome", "reply", "--encoder", encoder, "--json").json
        assert found["pvalue"] < 1e-4


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"outcome": "y", "encoder": "builtin"}, "nothing to encode"),
        ({"outcome": "y", "encoder": {"y": "builtin"}}, "holds no text or paths"),
        ({"outcome": "reply", "encoder": "replx=builtin"}, "Did you mean 'reply'"),
        ({"outcome": "reply", "encoder": ["a", "b"]}, "Pass one NAME"),
        ({"outcome": "reply", "encoder": torch.nn.Identity()}, "outcome_encoder"),
        ({"outcome": ["reply", "image"], "encoder": "some/model"}, "COLUMN=NAME"),
        ({"outcome": "address"}, "nothing is fetched"),
        ({"outcome": "object"}, "how Python prints an object"),
        ({"outcome": "y", "show": "nothing"}, "--show names 'nothing'"),
        ({"outcome": "y", "approximation": "rough"}, "approximation"),
    ],
)
def test_refusals_name_their_cause(keywords, cause):
    frame = base()[0].assign(y=np.arange(N), image=[f"{row}.png" for row in range(N)])
    frame["address"] = "https://example.invalid/" + frame.image
    frame["object"] = [f"<PIL.Image.Image image mode=L at 0x{row:X}>" for row in range(N)]
    with pytest.raises(InputError, match=re.escape(cause)):
        analyze(frame, **keywords, **DESIGN)


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
def test_the_approximation_can_be_chosen(command, approximation):
    frame, _, rng = base()
    flags = "--outcome", "y", "--approximation", approximation, "--json"
    found = run_on(command, frame.assign(y=(y := rng.normal(size=N))), *flags).json
    direct = omnibus_kte(y, None, frame.arm == "old", 0.5, approximation=approximation)
    assert found["approximation"] == approximation
    assert found["contrasts"][0]["statistic"] == pytest.approx(direct.statistic, rel=1e-6)


@pytest.mark.parametrize(
    "name", ["{arm}/{row}", "{arm} model run/photo {row}.jfif", "{arm}/what is it? {row}.png"]
)
def test_images_are_not_tested_by_their_names(command, name):
    frame, _ = with_images(Path(), effect=0)
    paths = [Path(name.format(arm=arm, row=row)) for row, arm in enumerate(frame.arm)]
    try:
        for old, new in zip(frame.image, paths, strict=True):
            new.parent.mkdir(exist_ok=True)
            Path(old).rename(new)
    except OSError:
        pytest.skip("The file system refuses this name.")
    for flags in ((), ("--encoder", "builtin")):
        found = run_on(command, frame.assign(image=paths), "--outcome", "image", *flags, "--json")
        assert found.json["encoders"][0]["kind"] == "images" and found.json["pvalue"] > 0.05


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("https://example.invalid/{arm}/{row}", "nothing is fetched"),
        ("My Pictures/{arm} model run/photo {row}.HEIC", "no image in the formats"),
        ("{arm}/{row}.wav", "no image in the formats"),
        ('["{arm}/{row}.png"]', "one path in each cell"),
        ("data:image/png;base64,iVBORw0KGgo{row}", "base64"),
    ],
)
@pytest.mark.parametrize("encoder", [None, "builtin"])
def test_what_stands_for_a_file_is_no_text(cell, cause, encoder):
    frame = base()[0]
    frame["y"] = [cell.format(arm=arm, row=row) for row, arm in enumerate(frame.arm)]
    with pytest.raises(InputError, match=cause):
        analyze(frame, outcome="y", encoder=encoder, **DESIGN)


@pytest.mark.parametrize("cell", ["{arm}/{row}", "runs\\{arm}\\{row}"])
def test_paths_to_lost_files_are_no_text(cell):
    frame = base()[0]
    frame["y"] = [cell.format(arm=arm, row=row) for row, arm in enumerate(frame.arm)]
    with pytest.raises(InputError, match="looks like a path, but names no file"):
        analyze(frame, outcome="y", encoder="builtin", **DESIGN)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    frame, _ = with_images(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert analyze(frame.assign(y="~/" + frame.image), outcome="y", **DESIGN).pvalue < 1e-4


def test_vowel_marks_count_as_letters(tmp_path):
    frame, _, rng = base()
    frame["reply"] = [" ".join(rng.choice(["मैं", "हूँ", "में", "है", "नहीं"], 6)) for _ in range(N)]
    frame.to_csv(tmp_path / "log.csv")
    assert (
        read_log(tmp_path / "log.csv", outcome="reply", **DESIGN)._contents["reply"].kind == "text"
    )


@pytest.mark.parametrize("spelling", ["json", "spaces"])
@pytest.mark.parametrize("role", ["--outcome", "--context"])
def test_one_failed_embedding_does_not_make_labels_of_the_rest(command, spelling, role):
    frame, _, rng = base()
    frame = frame.assign(y=np.arange(N), x=[*map(SPELLINGS[spelling], rng.normal(size=(N, 3)))])
    frame.loc[70, "x"] = "timeout"
    flags = ("--outcome", "y", role) if role == "--context" else (role,)
    assert (
        "Line 72, column 'x': 'timeout' is not a vector"
        in run_on(command, frame, *flags, "x").refusal
    )


@pytest.mark.parametrize("shape", [(), (3,), (1, 1100), (4, 4, 3)])
def test_tensors_and_arrays_in_a_frames_cells_keep_their_numbers(shape):
    frame, _, rng = base()
    values = 1 + 1e-5 * rng.normal(size=(N, *shape))
    plain = list(values.reshape(N, -1) if shape else values)
    tensors = [torch.tensor(each, requires_grad=True) for each in values]
    first, *others = (
        analyze(frame.assign(y=np.fromiter(cells, object)), outcome="y", **DESIGN).pvalue
        for cells in (plain, tensors, list(values))
    )
    assert others == pytest.approx([first] * 2)


def test_typical_texts_keep_their_line_breaks(command):
    frame = base(0)[0]
    is_new = frame.arm == "new"
    frame.loc[is_new, "reply"] = frame.reply[is_new].str.replace(" ", "\r\n  <li>") + "\nx" * 20
    run = run_on(command, frame, "--outcome", "reply", "--encoder", "builtin", "--report", "r.html")
    page = Path("r.html").read_text()
    assert re.search(r"\w<br>  &lt;li&gt;\w", page) and "<br>x [...]</p>" in page
    assert r"\n <li>" in run.text


def test_a_score_with_error_messages_is_no_text(command):
    frame = base()[0]
    frame["y"] = [row % 4 if row % 5 else f"request {row} timed out" for row in range(1, N + 1)]
    assert (
        "'request 5 timed out' is not a number" in run_on(command, frame, "--outcome", "y").refusal
    )


def test_an_encoder_for_the_context_leaves_labels_alone(command):
    frame, _, rng = base()
    flags = "--outcome", "y", "--context", "prompt", "--encoder", "builtin", "--json"
    found = run_on(command, frame.assign(y=rng.choice(["good", "bad"], N)), *flags).json
    assert [each["column"] for each in found["encoders"]] == ["prompt"]
    assert found["contrasts"][0]["shares"]
