"""A CSV of prompts and replies: do two versions of a support bot reply alike?

    pip install transformers  # the "pretrained" extra
    python examples/replies.py

The replies are generated from templates. Version "new" puts the customer off more often, in about
as many words. The model is fetched from the Hugging Face Hub, unless --encoder names a folder.
"""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from torch_adrkte import cli
from torch_adrkte.simulate import Rounds, Thompson, run

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
TOPICS = ("refund", "delivery", "password", "invoice", "subscription", "voucher")
QUESTIONS = ("What happened to my {}?", "I need help with the {}.", "Could you check my {}?")
GREETINGS = ("Hello!", "Good morning.", "Thanks for writing in.")
HELPFUL = ("I have sorted out your {}.", "Your {} is ready now.", "We fixed the {} problem today.")
EVASIVE = ("I cannot help with your {}.", "Ask about the {} later.", "Sorry, no {} news just yet.")
CHANCE_OF_EVADING = {"old": 0.2, "new": 0.6}


class SupportBot:
    """The context is the question's topic, and the bandit is paid a click that ignores the text."""

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        def reply(topic: int, chance: float) -> str:
            body = rng.choice(EVASIVE if rng.random() < chance else HELPFUL)
            return f"{rng.choice(GREETINGS)} {body.format(TOPICS[topic])}"

        topics, rounds = rng.integers(len(TOPICS), size=n_rounds), np.arange(n_rounds)
        replies = np.array([[reply(t, p) for p in CHANCE_OF_EVADING.values()] for t in topics])
        clicks = rng.binomial(1, 0.3, size=(n_rounds, 2)).astype(float)
        return Rounds(np.eye(len(TOPICS))[topics], clicks, lambda arms: replies[rounds, arms])


def simulate_log(n_rounds: int) -> pd.DataFrame:
    log, rng = run(SupportBot(), Thompson(floor=0.2), n_rounds, rng=0), np.random.default_rng(1)
    return pd.DataFrame(
        {
            "prompt": [rng.choice(QUESTIONS).format(TOPICS[t]) for t in log.X.argmax(axis=1)],
            "version": np.array([*CHANCE_OF_EVADING])[log.A],
            "p_new": log.propensity,
            "reply": log.Y,
            "words": [len(reply.split()) for reply in log.Y],
        }
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=600)
    parser.add_argument("--encoder", default=MODEL, help="a name on the Hub, a folder, or builtin")
    parser.add_argument("--folder", type=Path, default=Path("replies"), help="where to write")
    options = parser.parse_args(arguments)

    options.folder.mkdir(parents=True, exist_ok=True)
    simulate_log(options.rounds).to_csv(log := options.folder / "log.csv", index=False)
    flags = "--metrics reply words --context prompt --action version --control old"
    command = ["test", str(log), *flags.split(), "--propensity", "p_new", "--propensity-of", "new"]
    command += ["--encoder", options.encoder, "--report", str(options.folder / "report.html")]
    print(f"$ adr-kte {shlex.join(command)}\n")
    return cli.main(command)


if __name__ == "__main__":
    raise SystemExit(main())
