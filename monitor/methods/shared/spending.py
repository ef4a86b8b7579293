"""The `spending` setting."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from monitor.errors import SettingError
from monitor.settings import Settings
from monitor.stats import spending


class Spending(Settings):
    """How alpha is shared out along the way to the horizon."""

    type: Literal["power", "pocock", "obrien-fleming"]
    rho: Annotated[float, Field(gt=0, le=100)] | None = None
    """For `power`: 1 spends evenly, less spends early, more spends late."""

    @model_validator(mode="after")
    def _rho_goes_with_power(self) -> Self:
        if self.type == "power" and self.rho is None:
            raise SettingError("Power spending needs rho.", "Add rho: 1 to spend evenly.")
        if self.type != "power" and self.rho is not None:
            raise SettingError(f"{self.type} spending has no rho.", "Remove it.", key="rho")
        return self

    def budget(self, alpha: float, fraction: float) -> float:
        """What may be spent by this fraction of the horizon."""
        if fraction >= 1:
            return alpha
        if self.rho is not None:
            return spending.power(alpha, fraction, self.rho)
        shape = spending.pocock if self.type == "pocock" else spending.obrien_fleming
        return shape(alpha, fraction)

    def describe(self) -> str:
        if self.rho is not None:
            return f"power spending (rho {self.rho:g})"
        return f"{'Pocock' if self.type == 'pocock' else 'O’Brien–Fleming'}-type spending"


def _parse(value: object) -> object:
    if isinstance(value, str):
        return None if value == "none" else {"type": value}
    return value


OptionalSpending = Annotated[Spending | None, BeforeValidator(_parse)]
