"""Printing a table in Markdown, a row at a time."""


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*cells: object) -> None:
    print_row(*cells)
    print("|---" * len(cells) + "|")
