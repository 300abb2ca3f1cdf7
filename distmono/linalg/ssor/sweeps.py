"""What Eisenstat's form asks of a distributed pair of triangles L and U."""

from typing import Protocol

from distmono.linalg.ssor.vectors import Singles
from distmono.parallel.layout import Array


class Sweeps(Protocol):
    """Holds the vectors too, in an order of its own, padded with zeros. Collective.

    P is the diagonal matrix of `pivots`, D that of the shifted matrix, and t a hidden vector.
    """

    pivots: Singles
    r: Singles
    p: Singles
    x: Singles
    inputs: tuple[Singles, Singles]  # room for D/ω and the right side, in the caller's order

    def load(self, omega: float) -> None:
        """Take P and p from `inputs`, and clear x and t."""
        ...

    def backward(self, gamma: float, r: Singles, beta: float, p: Singles) -> list[float]:
        """Set p = γPr + βp and t = (P + U)⁻¹p; a vector whose factor is zero is not read.

        Returns this rank's parts of <p, t>, <t, Pt>, <p, P⁻¹p> and <t, Et>, where
        E = A − L − U − ωP is what is left of the matrix.
        """
        ...

    def forward(self, alpha: float, r: Singles, x: Singles) -> float:
        """Form q = t + (P + L)⁻¹(p + (E + (ω − 2)P)t), spoiling t.

        Sets r −= αq and x += αp, or just r = q if x is empty. Returns this rank's <r, Pr>.
        """
        ...

    def unload(self, scale: float, out: Array) -> None:
        """Write scale·t in the caller's order, with zeros for the pinned unknowns."""
        ...
