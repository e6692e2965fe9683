"""Phones that depend on their neighbours within the word."""

from collections.abc import Sequence

from thinwire.stages.recognition.units import Units


def triphones(phones: Sequence[str]) -> list[str]:
    """Each phone's name in its context: left, phone and right, with spaces between."""
    padded = ["", *phones, ""]
    return [" ".join(padded[n : n + 3]) for n in range(len(phones))]


def centre(triphone: str) -> str:
    """The phone that a triphone is a variant of."""
    return triphone.split(" ")[1]


class TriphoneUnits(Units):
    """Units among which a phone takes its triphone if there is one, and else stays plain."""

    def spell(self, phones: Sequence[str]) -> list[int]:
        names = triphones(phones)
        return super().spell([name if name in self.columns else centre(name) for name in names])
