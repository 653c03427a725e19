"""Text outcomes through a pretrained encoder: do two versions of a support bot reply alike?

    pip install transformers  # the "pretrained" extra
    python examples/replies.py

The replies are generated from templates. Version 1 puts the customer off more often, in as many
words. The model is fetched from the Hugging Face Hub, unless --model names a folder.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from torch import Tensor, nn
from transformers import AutoModel, AutoTokenizer

from torch_adrkte import adr_kte, mean_test
from torch_adrkte.simulate import Rounds, Thompson, run

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
TOPICS = ("refund", "delivery", "password", "invoice")
GREETINGS = ("Hello!", "Good morning.", "Thanks for writing in.")
HELPFUL = ("I have sorted out your {}.", "Your {} is ready now.", "We fixed the {} problem today.")
EVASIVE = ("I cannot help with your {}.", "Ask about the {} later.", "Sorry, no {} news just yet.")
CHANCE_OF_EVADING = (0.2, 0.6)


class SentenceEncoder(nn.Module):
    """Takes a list of strings, and gives each one's mean token embedding at unit length."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.tokenizer = AutoTokenizer.from_pretrained(name)
        self.model = AutoModel.from_pretrained(name)

    def forward(self, texts: list[str]) -> Tensor:
        tokens = self.tokenizer(texts, padding=True, truncation=True, return_tensors="pt")
        states = self.model(**tokens.to(self.model.device)).last_hidden_state
        return nn.functional.normalize((states * tokens.attention_mask[..., None]).sum(dim=1))


class SupportBot:
    """The context is the question's topic, and the bandit is paid a click that ignores the text."""

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        def reply(topic: int, chance: float) -> str:
            body = rng.choice(EVASIVE if rng.random() < chance else HELPFUL)
            return f"{rng.choice(GREETINGS)} {body.format(TOPICS[topic])}"

        topics, rounds = rng.integers(len(TOPICS), size=n_rounds), np.arange(n_rounds)
        replies = np.array([[reply(t, chance) for chance in CHANCE_OF_EVADING] for t in topics])
        clicks = rng.binomial(1, 0.3, size=(n_rounds, 2)).astype(float)
        return Rounds(np.eye(len(TOPICS))[topics], clicks, lambda arms: replies[rounds, arms])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=600)
    parser.add_argument("--model", default=MODEL, help="a name on the Hub, or a folder")
    options = parser.parse_args(arguments)

    log = run(SupportBot(), Thompson(floor=0.2), options.rounds, rng=0)
    design = log.X, log.A, log.policy()
    length = mean_test([len(reply.split()) for reply in log.Y], *design)
    meaning = adr_kte(log.Y, *design, outcome_encoder=SentenceEncoder(options.model))
    for name, result in (("word count", length), ("embedding", meaning)):
        print(f"{name}: statistic {result.statistic:.3f}, p = {result.pvalue:.2g}")
    for version, rounds in meaning.typical_rounds(1).items():
        print(f"Most typical of version {version}: {log.Y[int(rounds)]}")


if __name__ == "__main__":
    main()
