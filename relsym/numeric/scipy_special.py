"""SciPy's special functions, imported on first use and unaffected by ``scipy.special.seterr``."""

from collections.abc import Callable

from relsym.numeric.arithmetic import Array


def scipy_special(name: str) -> Callable[..., Array]:
    def call(*args: Array) -> Array:
        import scipy.special

        return quietly(getattr(scipy.special, name), *args)

    return call


def quietly(function: Callable[..., Array], *args: Array) -> Array:
    """An underflow or a pole is a value here. SciPy keeps these settings for each thread."""
    import scipy.special

    if set(scipy.special.geterr().values()) <= {"ignore"}:
        return function(*args)
    with scipy.special.errstate(all="ignore"):
        return function(*args)
