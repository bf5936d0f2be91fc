"""The shared library and the C header that come with the package."""

from __future__ import annotations

from pathlib import Path

from .. import _core
from .errors import MtsiftError

# In an editable install, what was built lies apart from the Python files.
_BUILT = Path(_core.__file__).parent


def get_library() -> str:
    """The shared library of the C interface, for ctypes or a linker.

    Returns
    -------
    str
        Its path.

    Raises
    ------
    MtsiftError
        If this install lacks it.

    Examples
    --------
    >>> import ctypes
    >>> import mtsift
    >>> hasattr(ctypes.CDLL(mtsift.get_library()), "mtsift_open")
    True
    """
    for name in ("libmtsift_c.so", "libmtsift_c.dylib", "mtsift_c.dll", "libmtsift_c.dll"):
        if (path := _BUILT / "lib" / name).is_file():
            return str(path)
    raise MtsiftError(f"there is no shared library in {_BUILT / 'lib'}: install mtsift again")


def get_include() -> str:
    """The folder in which a compiler finds ``mtsift/mtsift.h``.

    Returns
    -------
    str
        Its path.

    Examples
    --------
    >>> from pathlib import Path
    >>> import mtsift
    >>> Path(mtsift.get_include(), "mtsift", "mtsift.h").is_file()
    True
    """
    return str(_BUILT / "include")
