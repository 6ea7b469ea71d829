"""Turns the click options that belong together into one typed argument of a command.

A group is a frozen dataclass. Each field is annotated with its option, and has the name that click gives that option:

    @dataclass(frozen=True)
    class LogOptions:
        log_format: Annotated[str, click.option("--log-format", default="text")]
        verbose: Annotated[bool, click.option("--verbose", is_flag=True)]

    @click.command()
    @option_groups(logs=LogOptions)
    def command(logs: LogOptions) -> None: ...
"""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, get_args

Callback = Callable[..., Any]
"""The function that a command runs."""
Decorator = Callable[[Callback], Callback]


def option_groups(**groups: type) -> Decorator:
    """Add each group's options to a command, in order, and pass it an instance of the group under the given keyword.

    Groups that share an option must be named in one call. The option then appears once, and each gets its value.
    """
    options: dict[str, Decorator] = {}
    for group in groups.values():
        for field in fields(group):
            _, option = get_args(field.type)
            if options.setdefault(field.name, option) is not option:
                raise TypeError(f"two groups have different options for {field.name}")

    def decorate(command: Callback) -> Callback:
        @wraps(command)
        def with_groups(**values: object) -> object:
            ungrouped = {name: value for name, value in values.items() if name not in options}
            grouped = {
                keyword: group(**{field.name: values[field.name] for field in fields(group)})
                for keyword, group in groups.items()
            }
            return command(**ungrouped, **grouped)

        decorated: Callback = with_groups
        for option in reversed(options.values()):
            decorated = option(decorated)
        return decorated

    return decorate
