"""The one error that the command and the service show to their users, and its text."""


class InputError(Exception):
    """Something the user can mend. The message names the cause and the remedy."""


def printable(text: str) -> str:
    """One line, with nothing from a name or a bag that a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def missing_module(error: ImportError) -> str:
    return (
        f"a Python module is missing or broken ({error}); run `rosdep install --from-paths src "
        "--ignore-src` in the workspace, or `pip install .` in the checkout"
    )
