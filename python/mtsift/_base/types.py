"""Type aliases."""

from __future__ import annotations

import datetime
import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]
TimeLike: TypeAlias = str | datetime.date | np.datetime64
