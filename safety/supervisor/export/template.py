"""The fixed texts of the exports, which are kept in their own languages under templates/."""

from importlib.resources import files


def template(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text("ascii")
