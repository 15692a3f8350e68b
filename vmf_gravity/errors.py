"""The error that the command and the service show to users, and helpers for its text."""


class InputError(Exception):
    """An error that the user can fix. The message names the cause and the remedy."""


def printable(text: str) -> str:
    """Replace line breaks and control characters, which a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def missing_module(error: ImportError) -> str:
    return (
        f"a Python module is missing or broken ({error}); run `rosdep install --from-paths src "
        "--ignore-src` in the workspace, or `pip install .` in the checkout"
    )
