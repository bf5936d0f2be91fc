"""The transfer function between two stations' horizontal magnetic fields."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.periods import period_column
from .._base.text import text_table
from .._base.types import Array, PathLike


@dataclass(frozen=True, eq=False, repr=False)
class MagneticTensor:
    """The local bx and by from a base station's, along north and east, by ascending period.

    It is the identity where the earth under both is alike.

    Parameters
    ----------
    periods
        Shape (n,), in seconds.
    tensor
        Shape (n, 2, 2), complex and without unit. Its rows are the local bx and by.
    tensor_var
        Shape (n, 2, 2), of the complex value, E|error|^2.
    coherence
        Shape (n, 2), squared, of the local bx and by with their prediction.
    name, base
        The two stations' names.
    steps, warnings
        What was done, and what was doubtful, in words.
    """

    periods: Array
    tensor: Array
    tensor_var: Array
    coherence: Array
    name: str = ""
    base: str = ""
    steps: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.periods)

    def table(self) -> str:
        """The elements as text. The standard error holds for the real and the imaginary part.

        Returns
        -------
        str
            A line for each period.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> tensor = mtsift.magnetic_tensor(case.local, *case.remotes)
        >>> print(tensor.table().split()[:5])
        ['period/s', 'Mxx', 'Mxy', 'Myx', 'Myy']
        """
        columns = period_column(self.periods)
        for i, j in np.ndindex(2, 2):
            pairs = zip(self.tensor[:, i, j], np.sqrt(self.tensor_var[:, i, j] / 2), strict=True)
            columns[f"M{'xy'[i]}{'xy'[j]}"] = [
                f"{value.real:.3f}{value.imag:+.3f}i +- {error:.3f}" for value, error in pairs
            ]
        return text_table(columns)

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws the four elements against period.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> tensor = mtsift.magnetic_tensor(case.local, *case.remotes)
        >>> figure = tensor.plot("tensor.png")
        """
        from .._plot.magnetic import plot_magnetic_tensor

        return plot_magnetic_tensor(self, path)

    def __repr__(self) -> str:
        return (
            f"<MagneticTensor of {self.name!r} from {self.base!r}: {len(self)} periods from"
            f" {self.periods[0]:.4g} to {self.periods[-1]:.5g} s>"
        )
