"""The one error that the command and the service show to their users."""


class InputError(Exception):
    """Something the user can mend. The message names the cause and the remedy."""


def missing_module(error: ImportError) -> str:
    return (
        f"a Python module is missing or broken ({error}); run `rosdep install --from-paths src "
        "--ignore-src` in the workspace, or `pip install .` in the checkout"
    )
