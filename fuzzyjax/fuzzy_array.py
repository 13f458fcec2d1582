"""Arrays of LR fuzzy numbers."""

import math
from typing import Any, NoReturn, Self, TypeAlias

import equinox as eqx
import jax
import numpy as np

from fuzzyjax._checks import as_floats, refuse_cells, require, require_choice
from fuzzyjax._tree import Array, array_module, is_concrete, replace

PROFILES = {
    "triangular": 1 / 2,
    "normal": math.sqrt(math.pi) / 2,
    "parabolic": 2 / 3,
    "square-root": 1 / 3,
    "rectangular": 1.0,
}

Names: TypeAlias = tuple[str, ...] | None


class FuzzyArray(eqx.Module):
    """An array of LR fuzzy numbers: a center, and a spread on each side.

    The membership of `t` is `L((center - t) / left)` below the center and
    `R((t - center) / right)` above it. A profile `L` enters the distances only through its area
    `λ = ∫ L(z) dz`, so a profile can be given by name or as `λ` itself.

    Args:
        center: The most plausible values, of any shape; rows come first.
        left: The left spreads, at least 0, broadcast to the shape of `center`.
        right: The right spreads; the same as `left` by default.
        profile: `"triangular"` (λ = 1/2), `"normal"` (√π/2), `"parabolic"` (2/3), `"square-root"`
            (1/3), `"rectangular"` (1) or a positive λ. A list or array gives one for each row, and
            a tuple `(left, right)` gives one of these for each side.
        columns: Names for the columns of a table; taken from `center` if that is a data frame.
            Here and in arithmetic, tables with the same names are matched by name, and all others
            by position.

    Examples:
        >>> y = fj.FuzzyArray([10.0, 20.0], left=[1.0, 2.0], right=4.0)
        >>> -2 * y[0] + 1
        FuzzyArray(center=-19., left=8., right=2., profile='triangular')
        >>> y.membership(12.0)
        array([0.5, 0. ])
    """

    center: Array
    left: Array
    right: Array
    _varying: tuple[Array, Array] | None
    _uniform: tuple[float, float] | None = eqx.field(static=True)
    columns: tuple[str, ...] | None = eqx.field(static=True)

    __array_ufunc__ = None  # makes `array * fuzzy` come here
    __pandas_priority__ = 5000  # and `frame * fuzzy`

    def __init__(
        self,
        center: Any,
        left: Any,
        right: Any = None,
        *,
        profile: Any = "triangular",
        columns: Any = None,
    ) -> None:
        self.columns = _names(center) if columns is None else tuple(map(str, columns))
        self.center = as_floats(center, "center")
        if self.columns is not None and self.center.shape[1:] != (len(self.columns),):
            raise ValueError(f"{len(self.columns)} column names for the shape {self.center.shape}")
        left, right = (_aligned(side, _names(center) or self.columns) for side in (left, right))
        self.left = self._spread(left, "left")
        self.right = self.left if right is None else self._spread(right, "right")
        sides = profile if isinstance(profile, tuple) and len(profile) == 2 else (profile, profile)
        first, second = (_areas(side, self.center) for side in sides)
        if isinstance(first, float) and isinstance(second, float):
            self._uniform, self._varying = (first, second), None
        else:
            xp = array_module(self.center, first, second)
            zeros = xp.zeros_like(self.center)
            self._uniform, self._varying = None, (zeros + first, zeros + second)

    def _spread(self, values: Any, side: str) -> Array:
        spread = _broadcast(as_floats(values, side), self.center, f"the {side} spreads")
        refuse_cells(lambda s: s < 0, spread, f"a {side} spread is negative", self.columns)
        return spread

    @classmethod
    def from_bounds(cls, lower: Any, center: Any, upper: Any, **options: Any) -> Self:
        """Build from the ends of the supports; `options` are `profile` and `columns`."""
        crisp = cls(center, 0.0, **options)
        lower, upper = (_aligned(end, _names(center) or crisp.columns) for end in (lower, upper))
        left = crisp.center - _broadcast(as_floats(lower, "lower"), crisp.center, "lower")
        right = _broadcast(as_floats(upper, "upper"), crisp.center, "upper") - crisp.center
        refuse_cells(lambda s: s < 0, left, "lower is above the center", crisp.columns)
        refuse_cells(lambda s: s < 0, right, "upper is below the center", crisp.columns)
        return replace(crisp, left=left, right=right)

    @classmethod
    def from_interval(cls, lower: Any, upper: Any, **options: Any) -> Self:
        """Build symmetric numbers about the midpoints; `options` are `profile` and `columns`."""
        ends = cls(lower, 0.0, **options)
        upper = _aligned(upper, _names(lower) or ends.columns)
        half = (_broadcast(as_floats(upper, "upper"), ends.center, "upper") - ends.center) / 2
        refuse_cells(lambda h: h < 0, half, "lower is above upper", ends.columns)
        return replace(ends, center=ends.center + half, left=half, right=half)

    @property
    def lower(self) -> Array:
        """`center - left`."""
        return self.center - self.left

    @property
    def upper(self) -> Array:
        """`center + right`."""
        return self.center + self.right

    @property
    def profile(self) -> tuple[Array, Array]:
        """The areas λ of the two profiles: floats, or arrays where they differ by row."""
        return self._uniform or self._varying  # type: ignore[return-value]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `center`."""
        return self.center.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return self.center.ndim

    def membership(self, value: Any) -> Array:
        """The degree to which `value` belongs to each number.

        The profile is `max(0, 1 - z^q)` with `q = λ / (1 - λ)`. The normal profile, and any λ
        above 1, is the bell `exp(-z²)` stretched to the area λ.
        """
        xp = array_module(self, value)
        offset = as_floats(value, "value") - self.center
        spread = xp.where(offset < 0, self.left, self.right)
        area = xp.where(offset < 0, *self.profile)
        with np.errstate(divide="ignore", over="ignore"):
            z = xp.abs(offset) / xp.where(offset == 0, 1, spread)
            bell = xp.exp(-((z * PROFILES["normal"] / area) ** 2))
            power = xp.maximum(1 - z ** xp.abs(area / (1 - area)), 0)
        return xp.where(_is_bell(area), bell, xp.where(area == 1, z <= 1, power))

    def alpha_cut(self, alpha: Any) -> tuple[Array, Array]:
        """The ends of the intervals on which the membership is at least `alpha`, in [0, 1]."""
        require(alpha, lambda a: (a >= 0) & (a <= 1), "alpha must lie in [0, 1]")
        xp = array_module(self, alpha)
        level = as_floats(alpha, "alpha")

        def reach(spread: Array, area: Array) -> Array:
            with np.errstate(divide="ignore"):
                bell = xp.sqrt(-xp.log(level)) * area / PROFILES["normal"]
            z = xp.where(_is_bell(area), bell, (1 - level) ** abs(1 / area - 1))
            return spread * xp.where(spread > 0, z, 0)

        first, second = self.profile
        return self.center - reach(self.left, first), self.center + reach(self.right, second)

    def __len__(self) -> int:
        return len(self.center)

    def __getitem__(self, index: Any) -> Self:
        part = jax.tree.map(lambda leaf: leaf[index], self)
        if self.columns is None or part.ndim != 2:
            return replace(part, columns=None)
        names = np.broadcast_to(np.arange(len(self.columns)), self.shape)[index][:1].ravel()
        return replace(part, columns=tuple(self.columns[j] for j in names) or None)

    def __add__(self, other: Any) -> "FuzzyArray":
        if not isinstance(other, FuzzyArray):
            # As an array, a Python number would widen float32.
            term = other if isinstance(other, int | float) else self._crisp(other, "a term")
            return _result(self.center + term, self.left, self.right, self.profile, self.columns)
        other = _aligned(other, self.columns)
        pairs = list(zip(self.profile, other.profile, strict=True))
        if is_concrete(pairs) and not all(np.allclose(*pair) for pair in pairs):
            raise ValueError("the sum of fuzzy numbers with different profiles is not an LR number")
        left, right = self.left + other.left, self.right + other.right
        columns = self.columns or other.columns
        return _result(self.center + other.center, left, right, self.profile, columns)

    def __mul__(self, factor: Any) -> "FuzzyArray":
        if isinstance(factor, FuzzyArray):
            raise TypeError("the product of two fuzzy numbers is not an LR number")
        factor = self._crisp(factor, "a factor")
        xp = array_module(self, factor)

        def mirrored(first: Array, second: Array) -> tuple[Array, Array]:
            return xp.where(factor < 0, second, first), xp.where(factor < 0, first, second)

        left, right = mirrored(self.left, self.right)
        same_sides = self._uniform is not None and self._uniform[0] == self._uniform[1]
        profile = self.profile if same_sides else mirrored(*self.profile)
        left, right = abs(factor) * left, abs(factor) * right
        return _result(factor * self.center, left, right, profile, self.columns)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "FuzzyArray":
        return self * -1.0

    def __sub__(self, other: Any) -> "FuzzyArray":
        return self + -(other if isinstance(other, FuzzyArray) else self._crisp(other, "a term"))

    def __rsub__(self, other: Any) -> "FuzzyArray":
        return -self + other

    def __truediv__(self, divisor: Any) -> "FuzzyArray":
        return self * (1 / self._crisp(divisor, "a divisor"))

    def _crisp(self, operand: Any, name: str) -> Array:
        return as_floats(_aligned(operand, self.columns), name)

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a FuzzyArray would lose its spreads here; pass its .center instead")

    def __repr__(self) -> str:
        def show(values: Array) -> str:
            if not is_concrete(values):
                return str(values)
            return np.array2string(np.asarray(values), precision=4, threshold=12, separator=", ")

        names = {area: repr(name) for name, area in PROFILES.items()}
        sides = [names.get(a, show(a)) if self._uniform else show(a) for a in self.profile]
        profile = sides[0] if sides[0] == sides[1] else f"({sides[0]}, {sides[1]})"
        fields = [f"{name}={show(getattr(self, name))}" for name in ("center", "left", "right")]
        separator = ",\n           " if self.ndim else ", "
        return f"FuzzyArray({separator.join([*fields, f'profile={profile}'])})"


def _result(
    center: Array, left: Array, right: Array, profile: tuple[Array, Array], columns: Names
) -> FuzzyArray:
    """The outcome of arithmetic, in which profiles broadcast as the numbers do, and not by row."""
    sides = (a if isinstance(a, float) else _broadcast(a, center, "the profiles") for a in profile)
    columns = columns if columns and center.shape[1:] == (len(columns),) else None
    return FuzzyArray(center, left, right, profile=tuple(sides), columns=columns)


def _is_bell(area: Array) -> Array:
    return (abs(area - PROFILES["normal"]) < 1e-6) | (area > 1)


def _names(table: Any) -> Names:
    columns = getattr(table, "columns", None)
    return None if columns is None else tuple(map(str, columns))


def _aligned(values: Any, columns: Names) -> Any:
    """A table, or a pandas Series, in the order of `columns` if it has just these names."""
    if columns is None:
        return values
    names = _names(values) or tuple(map(str, getattr(values, "keys", tuple)()))
    if names == columns or sorted(names) != sorted(set(columns)):
        return values
    table = values if isinstance(values, FuzzyArray) else as_floats(values, "a table")
    return table[..., [names.index(name) for name in columns]]


def _broadcast(values: Array, center: Array, name: str) -> Array:
    try:
        return array_module(values).broadcast_to(values, center.shape)
    except (ValueError, TypeError):
        raise ValueError(f"{name}: shape {values.shape}, but centers {center.shape}") from None


def _areas(profile: Any, center: Array) -> Array:
    """One side's λ: a float if all rows share it, or else an array that broadcasts to `center`."""
    if isinstance(profile, str):
        require_choice(profile, "profile", PROFILES)
        return PROFILES[profile]
    if not isinstance(profile, jax.Array) and np.asarray(profile).dtype.kind in "OU":
        if np.ndim(profile) == 0:
            raise ValueError(f"a profile must be a name or a positive number, got {profile!r}")
        profile = [_areas(entry, center) for entry in profile]
    areas = as_floats(profile, "profile")
    require(areas, lambda area: area > 0, "a profile's λ must be positive")
    if areas.ndim == 1 and center.ndim > 1:
        areas = areas.reshape(-1, *(1,) * (center.ndim - 1))
    areas = _broadcast(areas, center, "the profiles")
    if is_concrete(areas) and areas.size and np.ptp(np.asarray(areas)) == 0:
        return float(np.asarray(areas).flat[0])
    return areas


def as_fuzzy(values: Array | FuzzyArray) -> FuzzyArray:
    """Read crisp numbers as fuzzy numbers without spread."""
    return (
        values
        if isinstance(values, FuzzyArray)
        else FuzzyArray(values, array_module(values).zeros_like(values))
    )


def centers(values: Array | FuzzyArray) -> Array:
    """The centers of fuzzy numbers, or crisp numbers as they are."""
    return values.center if isinstance(values, FuzzyArray) else values


def unchecked(center: Array, left: Array, right: Array) -> FuzzyArray:
    """Triangular numbers whose spreads may be negative, as a model's raw predictions are."""
    return replace(FuzzyArray(0.0, 0.0), center=center, left=left, right=right)
