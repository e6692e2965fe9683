"""A warning when an option is given twice, and the first file or address would be left unused."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from thinwire.cli.console import note

_PLACES = ("FILE", "FOLDER", "PATH", "URL", "PORT", ".key")


class WarnsOfRepeats(TyperCommand):
    """The last value still wins, since scripts rely on that to override a setting."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            names_a_place = option.name == "output" or (option.metavar or "").endswith(_PLACES)
            if count > 1 and names_a_place and not option.multiple:
                flag = max(option.opts, key=len)
                note(f"warning: {flag} is given {count} times, and only the last one is used")
        return super().parse_args(ctx, args)
