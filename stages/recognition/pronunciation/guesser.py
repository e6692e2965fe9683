"""Guessing a word's phones from its letters, with a joint-sequence model.

A graphone is a letter together with the phones that it stands for, which may be none, one or two.
For example, "box" is b:B, o:AA and x:K S. Every word of the dictionary has been written in
graphones, from its last letter to its first. An n-gram model with interpolated Kneser-Ney smoothing
learns from that text how likely each graphone is after the six before it. To guess a new word, a
beam search picks one graphone for each letter so that the whole sequence is the likeliest.

Only the text is stored, as counting its n-grams takes about a second.
"""

from functools import cache
from pathlib import Path

import numpy as np

from thinwire.stages.compiled import compiled
from thinwire.stages.messages import Array

GRAPHONES = Path(__file__).with_name("graphones.npz")
LETTERS = "'abcdefghijklmnopqrstuvwxyz"
BORDER = 1
"""The graphone between words. Zero is none, so that n-grams of different lengths differ."""
GRAPHONE_BITS = 9

_ORDER = 7  # This many graphones fit in 63 bits.
# These are the discounts for a count of zero, one, two, and three or more.
_DISCOUNTS = np.array([0.0, 0.75, 1.15, 1.5])
_BEAM_WIDTH = 12


class Guesser:
    """Made from the graphones' names, such as "x K S", in sorted order, and a text of them."""

    def __init__(self, names: Array, text: Array) -> None:
        self._phones = [tuple(name.split()[1:]) for name in names.tolist()]
        # A letter's graphones are consecutive, from its entry here to the next letter's.
        self._firsts = np.searchsorted(names, [*LETTERS, "~"])
        self._tables = _count(text.astype(np.int64))

    def guess(self, word: str) -> tuple[str, ...]:
        """The likeliest phones of a word that is written in `LETTERS`."""
        letters = np.array([LETTERS.index(letter) for letter in reversed(word)])
        firsts = np.append(self._firsts[letters], BORDER)
        stops = np.append(self._firsts[letters + 1], BORDER + 1)
        path = _likeliest(firsts, stops, *self._tables)
        return tuple(phone for number in path[::-1].tolist() for phone in self._phones[number])


@cache
def english_guesser() -> Guesser:
    """The guesser that learnt from the whole dictionary."""
    with np.load(GRAPHONES) as stored:
        return Guesser(stored["names"], stored["text"])


def _count(text: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Count the n-grams of a text of graphones, and give the model as five arrays.

    The first three have an entry for each context: its graphones packed into an integer, in sorted
    order; the index of its first n-gram; and its back-off weight. The other two have an entry for
    each n-gram: its last graphone, and its discounted probability.
    """
    levels, ends, keys = [], np.arange(1, len(text)), text[1:]
    for length in range(1, _ORDER + 1):
        levels.append(np.unique(keys, return_counts=True))
        inside = (keys >> GRAPHONE_BITS * (length - 1) != BORDER) | (length == 1)
        ends = ends[inside]
        keys = keys[inside] | text[ends - length] << GRAPHONE_BITS * length
    for length in range(1, _ORDER):
        # A shorter n-gram counts the different graphones before it, unless it begins a word.
        (grams, counts), longer = levels[length - 1], levels[length][0]
        tails, predecessors = np.unique(longer % (1 << GRAPHONE_BITS * length), return_counts=True)
        counts[np.searchsorted(grams, tails)] = predecessors
    grams, counts = map(np.concatenate, zip(*levels, strict=True))
    contexts, firsts, sizes = np.unique(
        grams >> GRAPHONE_BITS, return_index=True, return_counts=True
    )
    discounts, totals = _DISCOUNTS[counts.clip(max=3)], np.add.reduceat(counts, firsts)
    backoff_weights = np.add.reduceat(discounts, firsts) / totals
    discounted = (counts - discounts) / np.repeat(totals, sizes)
    lasts = (grams % (1 << GRAPHONE_BITS)).astype(np.int16)
    return (
        contexts,
        np.append(firsts, len(grams)),
        backoff_weights,
        lasts,
        discounted.astype(np.float32),
    )


@compiled
def _likeliest(
    firsts: Array,
    stops: Array,
    contexts: Array,
    context_first_gram: Array,
    context_backoff: Array,
    gram_last: Array,
    gram_probability: Array,
) -> Array:
    """Beam search for one graphone from each range."""
    histories, costs, beam_size = np.full(_BEAM_WIDTH, BORDER), np.zeros(_BEAM_WIDTH), 1
    choices = np.zeros((len(firsts), _BEAM_WIDTH), np.int64)
    for step in range(len(firsts)):
        first, width = firsts[step], stops[step] - firsts[step]
        candidates = np.ones(beam_size * width)
        for path in range(beam_size):
            probabilities = candidates[path * width : (path + 1) * width]
            for length in range(min(_ORDER, step + 2)):
                context = histories[path] & ((1 << GRAPHONE_BITS * length) - 1)
                row = _first_not_below(contexts, context, 0, len(contexts))
                if row == len(contexts) or contexts[row] != context:
                    break
                for n in range(width):
                    probabilities[n] *= context_backoff[row] if length else 0.0
                stop = context_first_gram[row + 1]
                gram = _first_not_below(gram_last, first, context_first_gram[row], stop)
                while gram < stop and gram_last[gram] < first + width:
                    probabilities[gram_last[gram] - first] += gram_probability[gram]
                    gram += 1
            for n in range(width):
                probabilities[n] = costs[path] - np.log(probabilities[n])
        beam_size, earlier = min(_BEAM_WIDTH, len(candidates)), histories.copy()
        for path in range(beam_size):
            best = candidates.argmin()
            costs[path], candidates[best], choices[step, path] = candidates[best], np.inf, best
            histories[path] = earlier[best // width] << GRAPHONE_BITS | first + best % width
    graphones, path = firsts.copy(), 0
    for step in range(len(firsts) - 1, -1, -1):
        path, offset = divmod(choices[step, path], stops[step] - firsts[step])
        graphones[step] += offset
    return graphones


@compiled
def _first_not_below(values: Array, wanted: int, first: int, stop: int) -> int:
    """A binary search. numba takes seconds longer to compile `np.searchsorted`."""
    while first < stop:
        middle = (first + stop) // 2
        if values[middle] < wanted:
            first = middle + 1
        else:
            stop = middle
    return first
