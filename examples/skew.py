"""Count words in two ways, with skew and then without it. docs/audit.md follows the audit of both."""

import time

import numpy as np

import mpcsim

MACHINES = 8


def send_every_word(machine):
    for word in machine.read("text")["word"].tolist():
        machine.send(word % MACHINES, word)


def send_counts(machine):
    words, counts = np.unique(machine.read("text")["word"], return_counts=True)
    for word, count in zip(words.tolist(), counts.tolist(), strict=True):
        machine.send(word % MACHINES, [word, count])


def wait_for_a_slow_disk(machine):
    time.sleep(0.3 if machine.id == 5 else 0.01)


rng = np.random.default_rng(0)
text = np.where(rng.random(4000) < 0.6, 3, rng.integers(40, size=4000))
with mpcsim.Cluster(MACHINES, words=4000, actors=MACHINES, backend="inline", traffic=True) as cluster:
    for name, step in (("run-skewed", send_every_word), ("run-even", send_counts)):
        with cluster.job(log=name) as job:
            job.load("text", word=text)
            job.step(step, label="shuffle")
            job.step(wait_for_a_slow_disk, label="save")
